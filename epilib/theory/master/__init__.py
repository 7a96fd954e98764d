"""The exact Markov chain of a finite, well-mixed population."""
