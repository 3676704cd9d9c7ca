"""Carry out a plan with Dask, chunk by chunk. Importing these modules needs the `dask` extra."""
