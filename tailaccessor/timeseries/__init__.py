"""Autocovariances and ARMA orders of one series."""
