"""The steps that read all groups together: fitting a prior, postprocessing, and comparing."""
