"""Kriging of bare arrays with a given covariance. It does as it is told, and decides nothing."""
