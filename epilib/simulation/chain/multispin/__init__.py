"""Multispin coding: 256 runs at once on a regular graph, one bit of a vector to each."""
