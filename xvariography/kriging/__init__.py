"""Prediction: neighbourhoods, solvers, the dask plan and validation."""
