"""The statistics: NumPy and SciPy on 2-D blocks, one row for each group, and no labels."""
