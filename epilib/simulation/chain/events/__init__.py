"""The general engine: one event at a time, so that a run costs only what its disease does."""
