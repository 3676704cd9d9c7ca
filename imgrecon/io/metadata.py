"""What a file says about its image, in one form for all formats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from imgrecon.io.calibration import ARCSECOND, positive

PerChannel = tuple[float | None, ...]
_IMMERSION_INDICES = {
    **{"air": 1.0, "dry": 1.0, "water": 1.333, "waterdipping": 1.333},
    **{"glycerol": 1.47, "oil": 1.518},
}
LINEAR_CURVE = 8
"""The code of linear light among the transfer curves of ITU-T H.273."""
_AIRY_DIAMETER = 1.22  # times the wavelength over the aperture


@dataclass(frozen=True)
class Optics:
    """What a microscope's file says about its optics; None stands for what it does not say.

    Each tuple is empty, or has an entry for each channel along C (one if there is no such axis).

    Attributes
    ----------
    na : float or None
        The objective's numerical aperture.
    index : float or None
        The refractive index of its immersion medium.
    wavelengths, excitations : tuple
        Of the emitted and the exciting light, in µm.
    pinholes : tuple
        The diameter of the pinhole itself, in µm.
    pinholes_airy : tuple
        The same in Airy units: as stated, or else from `pinholes` and `magnification`.
    sample_index : float or None
        The refractive index of the specimen.
    magnification : float or None
        The objective's. It takes no part in comparisons, since no PSF depends on it.
    """

    na: float | None = None
    index: float | None = None
    wavelengths: PerChannel = ()
    excitations: PerChannel = ()
    pinholes: PerChannel = ()
    pinholes_airy: PerChannel = ()
    sample_index: float | None = None
    magnification: float | None = field(default=None, compare=False)


def immersion_index(*stated: Any) -> float | None:
    """From the first of a file's values that is a number or the name of a known medium."""
    indices = (positive(value) or _IMMERSION_INDICES.get(str(value).lower()) for value in stated)
    return next(filter(None, indices), None)


def stated_optics(
    na: Any,
    index: Any,
    magnification: Any = None,
    sample_index: Any = None,
    **per_channel: Sequence[Any],
) -> Optics | None:
    """Optics from a file's raw values, if any is set."""
    lists = {name: tuple(map(positive, values)) for name, values in per_channel.items()}
    optics = Optics(
        na=positive(na),
        index=positive(index),
        sample_index=positive(sample_index),
        magnification=positive(magnification),
        **{name: values for name, values in lists.items() if any(values)},
    )
    optics = replace(optics, pinholes_airy=optics.pinholes_airy or converted_pinholes(optics))
    return None if optics == Optics() else optics


def converted_pinholes(optics: Optics) -> PerChannel:
    """In Airy units, if the objective alone magnifies the specimen on to the pinhole."""
    if not (optics.na and optics.magnification):
        return ()
    disk = _AIRY_DIAMETER * optics.magnification / optics.na
    pairs = zip(optics.pinholes, optics.wavelengths, strict=False)
    sizes = tuple(size / (disk * light) if size and light else None for size, light in pairs)
    return sizes if any(sizes) else ()


def names_if_any(names: Sequence[Any]) -> tuple[str, ...]:
    return tuple(str(name or "") for name in names) if any(names) else ()


def as_text(stored: bytes | str | None) -> str:
    """A comment from a format that states no encoding."""
    if not isinstance(stored, bytes):
        return stored or ""
    try:
        return stored.decode().rstrip("\0")
    except UnicodeDecodeError:
        return stored.decode("latin-1").rstrip("\0")


@dataclass(frozen=True, eq=False)
class Metadata:
    """What `write` carries over from the file that was read.

    Attributes
    ----------
    bits : int or None
        The stored depth, where it is less than that of the array's type.
    white : float or None
        The value of white, where it is not the type's full scale.
    colour : {"grey", "RGB", "CMYK"} or None
        What the samples along the S axis mean.
    premultiplied : bool
        Whether the colours are already multiplied by alpha.
    icc, exif, xmp : bytes or None
        The colour profile and the camera's records, with the orientation set to upright.
    png_chunks : tuple of (bytes, bytes)
        A PNG's gamma, chromaticity and text chunks.
    resolution : (float, float, str) or None
        Print resolution along X and Y, in pixels per "inch" or "cm"; "" gives only their ratio.
    time_step : float or None
        Seconds between frames.
    length_unit, time_unit : str
        The units in which the file stated voxel size and time step, and will again.
    channel_names : tuple of str
    axes_guessed : bool
        True where the file did not name all its axes.
    flavour : str
        "imagej" or "ome" for those kinds of TIFF.
    native : mapping
        Details that only the format of origin can take back; their form is not a promise.
    linear : bool
        True where the file says that its values are linear light, as a camera's raw file does.
    description : str
        The file's caption or comment.
    nodata : float or None
        The value that marks pixels where nothing was measured.
    optics : Optics or None
    records : tuple of str
        What else the file held, in the words of the notice given when an output drops it.
    record : str
        How imgrecon made the picture, as JSON text. A format with no room for it drops it
        without a notice.
    """

    bits: int | None = None
    white: float | None = None
    colour: str | None = None
    premultiplied: bool = False
    icc: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)
    xmp: bytes | None = field(default=None, repr=False)
    png_chunks: tuple[tuple[bytes, bytes], ...] = field(default=(), repr=False)
    resolution: tuple[float, float, str] | None = None
    time_step: float | None = None
    length_unit: str = "µm"
    time_unit: str = "s"
    channel_names: tuple[str, ...] = ()
    axes_guessed: bool = False
    flavour: str = ""
    native: Mapping[str, Any] = field(default_factory=dict, repr=False)
    linear: bool = False
    description: str = field(default="", repr=False)
    nodata: float | None = None
    optics: Optics | None = None
    records: tuple[str, ...] = ()
    record: str = field(default="", repr=False)

    @property
    def gamma(self) -> float | None:
        """The exponent with which a PNG says it was encoded: 1 is linear light."""
        chunk = dict(self.png_chunks).get(b"gAMA")
        return int.from_bytes(chunk) / 100_000 if chunk else None

    @property
    def curve(self) -> int | None:
        """The transfer curve's code in ITU-T H.273, where a PNG, HEIC or AVIF states one."""
        codes = dict(self.png_chunks).get(b"cICP", b"")
        return codes[1] if len(codes) > 1 else None

    @property
    def dpi(self) -> tuple[float, float] | None:
        """The print resolution along X and Y in pixels per inch."""
        if not self.resolution or not self.resolution[2]:
            return None
        x, y, unit = self.resolution
        return (x, y) if unit == "inch" else (x * 2.54, y * 2.54)

    @property
    def angular(self) -> bool:
        """Whether the voxel size is in arcseconds on the sky, and not in µm."""
        return self.length_unit == ARCSECOND

    def without_channels(self) -> "Metadata":
        """For a picture whose C axis is no longer the one that the file described."""
        old = self.optics
        optics = old and stated_optics(old.na, old.index, old.magnification, old.sample_index)
        native = {key: value for key, value in self.native.items() if key != "channels"}
        return replace(self, channel_names=(), optics=optics, native=native)
