"""The model that kriging fits when it is given none: the one that best predicts held-out values."""
