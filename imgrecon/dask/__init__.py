"""Deblurring of Dask arrays, for images larger than memory and for clusters."""

from imgrecon.common.extras import require

require("dask.array", "dask")

from imgrecon.dask._lazy import deblur  # noqa: E402

__all__ = ["deblur"]
