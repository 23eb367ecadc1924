"""Kriging in tiles: targets that lie together share their neighbours, and so one factorisation."""
