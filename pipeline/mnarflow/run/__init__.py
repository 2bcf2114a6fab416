"""The bodies of the workflow's rules, the lock and the Dask cluster."""
