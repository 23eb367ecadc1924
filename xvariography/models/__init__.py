"""Kernels, model families, their validity and their storage."""
