"""xarray objects."""
