"""Tails that follow a power law, and the estimators of their index."""
