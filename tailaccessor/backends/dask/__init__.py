"""dask collections. These modules load dask, so they are imported only when needed."""
