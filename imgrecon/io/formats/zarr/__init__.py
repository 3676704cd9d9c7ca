"""Zarr and OME-Zarr. A store is a folder, so it is written by `create_store` and not as a file."""

from imgrecon.io.formats.zarr.reading import read

__all__ = ["read"]
