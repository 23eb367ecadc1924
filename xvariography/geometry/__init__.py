"""Axes, distances, units and lag bins."""
