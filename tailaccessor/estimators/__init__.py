"""The statistics: NumPy and SciPy on 2-D blocks, one group for each group, and no labels."""
