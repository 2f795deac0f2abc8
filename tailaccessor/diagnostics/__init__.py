"""Labelled tables of one series."""
