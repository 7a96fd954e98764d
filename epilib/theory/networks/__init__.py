"""Mean fields on a given graph, in which nodes differ by their degree or by their neighbours."""
