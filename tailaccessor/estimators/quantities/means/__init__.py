"""The mean, by each method, and its intervals."""
