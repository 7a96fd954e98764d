"""An accelerator for the complete graph, which advances many runs with each instruction."""
