"""Models refitted in moving windows, and the blend of their predictions."""
