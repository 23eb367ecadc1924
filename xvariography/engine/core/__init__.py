"""Kriging of arrays in memory: the work of one task. It sees neither xarray nor dask."""
