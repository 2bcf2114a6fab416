"""The steps of the workflow: files in, files out, and Dask between."""
