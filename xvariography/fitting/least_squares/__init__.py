"""Objectives from semivariances: of bins, of raw pairs and of increments."""
