"""The generalised Pareto model of a tail."""
