"""Image files to arrays and back, exactly and with their metadata.

`read` gives a `Picture`; `write` stores one whole or not at all. `open_store` and `create_store`
do the same for Zarr stores that are too large to load.
"""

from imgrecon.io.formats.zarr.reading import Store, open_store
from imgrecon.io.formats.zarr.writing import create_store
from imgrecon.io.metadata import Metadata, Optics
from imgrecon.io.picture import Picture
from imgrecon.io.psf import read_psf
from imgrecon.io.reading import MAX_PIXELS, read
from imgrecon.io.writing import write

__all__ = [
    "MAX_PIXELS",
    "Metadata",
    "Optics",
    "Picture",
    "Store",
    "create_store",
    "open_store",
    "read",
    "read_psf",
    "write",
]
