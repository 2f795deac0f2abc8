"""Empirical Bayes smoothing of a statistic across groups: ``smooth=True``.

Start with ``model``, which states the two equations and computes each group's posterior. The priors
in it come from ``neighbours``. ``group_stats`` is what a statistic must supply in order to be
smoothed, ``benchmarking`` holds the results to the data as a whole, and ``intervals`` runs all of
these.
"""
