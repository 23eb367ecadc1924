"""Monitoring networks: hierarchical Bayes, dimension expansion and the choice of new sites."""
