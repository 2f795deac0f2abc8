"""Empirical Bayes shrinkage of the groups' tails: ``borrow=True``, ``learn_tail`` and pooling.

Start with ``borrowing``, which states the hierarchical model. ``shape_prior`` estimates its prior.
``calibration`` turns the posteriors into means, and ``quantiles`` into quantiles and their
relatives. ``frozen`` applies a stored prior to new groups, and ``pooling`` is the limiting case of
one shape for all. ``stages`` says how a prior is fitted when the groups lie on several machines.
"""
