"""Draws tables that the rest of the package has computed. Only this imports matplotlib."""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ImportError("Plots need matplotlib: install it, or tailaccessor with its 'plot' extra.")
