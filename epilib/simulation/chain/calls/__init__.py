"""`simulate`, `spreading` and `quasi_stationary`: their checks, and their results."""
