"""An image together with what its file said about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from imgrecon.common.units import full_scale, saturate
from imgrecon.io.axes import NamedAxes, checked_axes, guess_axes
from imgrecon.io.metadata import Metadata


@dataclass(frozen=True, eq=False)
class Picture(NamedAxes):
    """An image as it is shown, with its axes, alpha and metadata.

    Attributes
    ----------
    image : ndarray
        The pixels, without alpha.
    axes : str
        A letter for each axis: Z, Y, X (space), S (colour), C (channel), and T, R, Q (separate
        frames). A 1-D signal has only X. Guessed from the shape if left out.
    alpha : ndarray or None
        Opacity, of the image's type and of its shape without the S axis.
    voxel_size : mapping
        Size in µm for those of "Z", "Y" and "X" that are stated; in arcseconds if
        `metadata.angular`. See also `spacing`.
    metadata : Metadata

    Examples
    --------
    >>> stack = Picture(np.zeros((3, 8, 8), "uint16"), voxel_size={"Z": 2, "Y": 0.5, "X": 0.5})
    >>> stack.axes, stack.spacing, stack.channel_axis, stack.white
    ('ZYX', (2, 0.5, 0.5), None, 65535.0)
    """

    image: NDArray = field(repr=False)
    axes: str = ""
    alpha: NDArray | None = field(default=None, repr=False)
    voxel_size: Mapping[str, float] = field(default_factory=dict)
    metadata: Metadata = field(default_factory=Metadata)

    def __post_init__(self) -> None:
        image = np.asarray(self.image)
        check_pixels(image.shape, image.dtype)
        if not self.axes:
            object.__setattr__(self, "metadata", replace(self.metadata, axes_guessed=True))
        axes = checked_axes(self.axes or guess_axes(image.shape), image.shape)
        object.__setattr__(self, "image", _native_order(image))
        object.__setattr__(self, "axes", axes)
        if self.alpha is not None:
            alpha = _native_order(np.asarray(self.alpha))
            shape = tuple(n for n, letter in zip(image.shape, axes, strict=True) if letter != "S")
            if (alpha.shape, alpha.dtype) != (shape, self.dtype):
                raise ValueError(
                    f"alpha is {alpha.dtype} of shape {alpha.shape}; "
                    f"with axes {axes} it must be {self.dtype} of shape {shape}"
                )
            object.__setattr__(self, "alpha", alpha)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.array(self.image, dtype=dtype, copy=copy)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape."""
        return self.image.shape

    @property
    def dtype(self) -> np.dtype:
        """The image's type."""
        return self.image.dtype

    @property
    def white(self) -> float:
        """The value of white: 4095 for 12 bits in uint16, otherwise the type's full scale."""
        return self.metadata.white or full_scale(self.dtype)

    @property
    def opaque(self) -> float:
        """The alpha of a pixel that is fully opaque."""
        return 1.0 if self.dtype.kind == "f" else self.white

    @property
    def visible(self) -> NDArray[np.bool_] | None:
        """A mask of the image's shape, False under zero alpha; None if nothing is hidden."""
        if self.alpha is None or self.alpha.all():
            return None
        shown = self.alpha > 0
        if "S" in self.axes:
            shown = np.expand_dims(shown, self.axes.index("S"))
        return np.broadcast_to(shown, self.shape)

    def with_image(self, image: ArrayLike) -> "Picture":
        """This picture with other pixels, of the same shape; floats keep the units and `white`."""
        image = _native_order(np.asarray(image))
        if image.shape != self.shape:
            raise ValueError(f"image has shape {image.shape}; it must keep the shape {self.shape}")
        if image.dtype == self.dtype:
            return replace(self, image=image)
        white = self.white if image.dtype.kind == "f" and self.white != 1 else None
        alpha = self.alpha
        if alpha is not None:
            alpha = saturate(alpha * (full_scale(image.dtype) / self.opaque), image.dtype)
        metadata = replace(self.metadata, bits=None, white=white)
        return replace(self, image=image, alpha=alpha, metadata=metadata)


def check_pixels(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise TypeError(f"an image holds real numbers, and this one holds {dtype}")
    if 0 in shape:
        raise ValueError(f"the image is empty: its shape is {shape}")


def can_hold(dtype: np.dtype, mark: float) -> bool:
    """Whether pixels of this type can have the nodata value `mark`."""
    if dtype.kind == "b":
        return mark in (0, 1)
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return bool(np.isfinite(dtype.type(mark)) == np.isfinite(mark))
    return np.iinfo(dtype).min <= mark <= np.iinfo(dtype).max and float(mark).is_integer()


def _native_order(array: NDArray) -> NDArray:
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def split_alpha(samples: NDArray, index: int | None) -> tuple[NDArray, NDArray | None]:
    """Take sample `index` of the last axis out as alpha; one sample left loses its axis."""
    alpha = None
    if index is not None:
        alpha = samples[..., index]
        last = index in (-1, samples.shape[-1] - 1)
        samples = samples[..., :-1] if last else np.delete(samples, index, axis=-1)
    return samples[..., 0] if samples.shape[-1] == 1 else samples, alpha


def join_alpha(picture: Picture) -> tuple[NDArray, str]:
    """The pixels with alpha as the last sample, and their axes."""
    if picture.alpha is None:
        return picture.image, picture.axes
    axes = picture.axes if "S" in picture.axes else picture.axes + "S"
    where = axes.index("S")
    colours = picture.image if "S" in picture.axes else picture.image[..., None]
    return np.concatenate([colours, np.expand_dims(picture.alpha, where)], axis=where), axes


def from_samples(samples: NDArray, metadata: Metadata, leading: str = "") -> Picture:
    """A picture from a decoder's grey, grey and alpha, RGB, RGBA or CMYK pixels."""
    alpha = None
    if samples.ndim == len(leading) + 3:
        has_alpha = samples.shape[-1] in (2, 4) and metadata.colour != "CMYK"
        samples, alpha = split_alpha(samples, -1 if has_alpha else None)
    grey = samples.ndim == len(leading) + 2
    metadata = replace(metadata, colour=metadata.colour or ("grey" if grey else "RGB"))
    return Picture(samples, leading + ("YX" if grey else "YXS"), alpha, {}, metadata)


def with_depth(picture: Picture, bits: float | None) -> Picture:
    """State the white of a camera that fills only the lowest `bits` of each word."""
    if not bits or picture.dtype.kind != "u" or bits >= 8 * picture.dtype.itemsize:
        return picture
    white = 2 ** int(bits) - 1
    # Some cameras put their significant bits at the top of the word.
    if int(picture.image.max()) > white:
        return picture
    return replace(picture, metadata=replace(picture.metadata, white=white))


def renamed(picture: Picture, axes: str) -> Picture:
    """The picture under the user's axes, without what was said of axes that are now others."""
    axes, metadata = checked_axes(axes, picture.shape), picture.metadata
    if "S" in picture.axes and metadata.colour and "S" not in axes:
        colours = picture.axes.index("S")
        if axes[colours] == "C":  # They are still colours, and alpha goes with them.
            axes = axes.replace("C", "S")
    if axes.find("S") != picture.axes.find("S"):
        metadata = replace(metadata, colour=None, icc=None)
    if axes.find("C") != picture.axes.find("C"):
        metadata = metadata.without_channels()
    return replace(picture, axes=axes, metadata=replace(metadata, axes_guessed=False))
