"""Statistical process monitoring over time bins: ``alerts``.

``alerts`` tests a statistic of each bin's values, and ``counts`` their number. Both use the control
chart of ``chart``, which takes out the ``seasons``, forecasts with the filters of ``kalman``, and
widens its range by ``recalibration``.
"""
