"""Estimation and selection of models."""
