"""Many runs at once, in child processes or on a Dask cluster."""
