"""Puts ``.heavytail`` on dask.dataframe objects.

``import tailaccessor`` does so too, but only if dask.dataframe is already loaded, since it is
slow to import.
"""

from tailaccessor.accessor import registration

registration.register_dask()
