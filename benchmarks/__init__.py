"""Accuracy, speed and memory, measured beside peers and baselines."""
