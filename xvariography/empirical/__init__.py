"""Statistics of pairs of observations."""
