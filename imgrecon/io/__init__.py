"""Image files to arrays and back, exactly and with their metadata.

`read` gives a `Picture`; `write` stores one whole or not at all. `open_store` and `create_store`
do the same for Zarr stores that are too large to load.
"""

from imgrecon.io._picture import Metadata, Picture
from imgrecon.io._psf import read_psf
from imgrecon.io._zarr_read import Store, open_store
from imgrecon.io._zarr_write import create_store
from imgrecon.io.reading import MAX_PIXELS, read
from imgrecon.io.writing import write

__all__ = [
    "MAX_PIXELS",
    "Metadata",
    "Picture",
    "Store",
    "create_store",
    "open_store",
    "read",
    "read_psf",
    "write",
]
