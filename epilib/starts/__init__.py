"""Initial conditions: as nodes for a simulation, and as fractions for a theory."""
