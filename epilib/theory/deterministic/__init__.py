"""Rate equations: the mean field and the pairs, with their thresholds and branches."""
