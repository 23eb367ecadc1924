"""Dimension expansion: latent coordinates in which the covariance is stationary."""
