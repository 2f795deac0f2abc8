"""Runs one checked call on blocks of groups."""
