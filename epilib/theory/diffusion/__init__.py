"""Fokker-Planck equations, diffusions of one variable, and their mapping onto a magnet."""
