"""Estimate a PSF from the blurred picture itself. docs/blind.md gives the method."""

from imgrecon.blind.estimate import estimate_for_deblur, estimate_psf

__all__ = ["estimate_for_deblur", "estimate_psf"]
