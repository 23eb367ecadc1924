"""The public functions that fit a model and estimate a field, and their labelled results."""
