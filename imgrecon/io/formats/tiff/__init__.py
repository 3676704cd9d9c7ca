"""TIFF, plain or in ImageJ's or OME's flavour, through tifffile."""

from imgrecon.io.formats.tiff.reading import read
from imgrecon.io.formats.tiff.writing import write

__all__ = ["read", "write"]
