"""The choice of new sites by entropy."""
