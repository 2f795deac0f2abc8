"""Peaks over threshold: the generalised Pareto distribution (GPD) as a model of a tail."""
