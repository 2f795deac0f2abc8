"""Statistical process monitoring of a statistic over time bins: ``alerts``.

``alerts`` states the model and the test, and ``kalman`` makes its forecasts.
"""
