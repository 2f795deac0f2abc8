"""The difference between two groups, and the size that an experiment needs."""
