"""Seeded cases of what users bring: a scene, a blur, an error in the PSF, a sensor, and damage."""

from training.simulator.cases import Case, Simulator
from training.simulator.photos import Photos

__all__ = ["Case", "Photos", "Simulator"]
