"""From the user's data and keywords to an objective that any family can be fitted to."""
