"""The automatic model of several variables: which secondary ones help, on what scale, and how much."""
