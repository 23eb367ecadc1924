"""Kriging as a dask graph: which source cells each chunk of targets needs, and the tasks."""
