"""The choice of the observations that each target is kriged from."""
