"""Estimate a PSF from the blurred picture itself. docs/blind.md gives the method."""

from imgrecon.blind.estimate import KINDS, estimate_for_deblur

__all__ = ["KINDS", "estimate_for_deblur"]
