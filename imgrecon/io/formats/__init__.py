"""The table of formats. It alone decides what is recognised, read and written, and by which module.

A format's module has `read(request) -> Picture`. If the format is written, it also has
`write(partial, picture, path)`, which fills the file `partial` that will be named `path`, and may
have `check(path, picture)` to refuse beforehand. It is imported when a file needs it, so that a PNG
pays for no other format's library.
"""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from imgrecon.common.extras import missing_extra

HEAD_SIZE = 512
"""A signature lies within this many first bytes."""


@dataclass(frozen=True)
class Format:
    """One row of the table.

    Attributes
    ----------
    name, module : str
        As messages call it, and its module in this package.
    signature : bytes or None
        A regular expression for the first bytes of a file.
    suffixes : str
        The endings of its files, parted by spaces. One with ".gz" says that they come gzipped too.
    keeps : set of str or None
        Which of `writing.stated` a written file holds; None if the format is only read.
    needs : str
        The libraries that it takes from the extra `formats`, by their names of import.
    several : bool
        Whether a file may hold several images. The reader then calls `Request.choose`.
    unmarked : bool
        Whether some files lack the signature, and are known by their suffix alone.
    pictures : bool
        False where files mostly hold other things, and are passed over in a folder of inputs.
    """

    name: str
    module: str
    signature: bytes | None
    suffixes: str
    keeps: set[str] | None = None
    needs: str = ""
    several: bool = False
    unmarked: bool = False
    pictures: bool = True

    def marks(self, head: bytes) -> bool:
        return bool(self.signature and re.match(self.signature, head, re.DOTALL))

    def load(self, path: Path) -> ModuleType:
        """The format's module, or an ImportError that says what to install for `path`."""
        for library in self.needs.split():
            try:
                import_module(library)
            except ImportError as error:
                advice = missing_extra(f"{library} for {self.name}", "formats")
                raise ImportError(f"{path}: {advice}") from error
        return import_module(f"{__name__}.{self.module}")


_SHOWN = {"white level"}  # These formats state white, or scale it to their own.
_PHOTO = _SHOWN | {"ICC profile", "EXIF", "XMP"}
_GRID = {"axes", "voxel size"}
_STACK = _GRID | {"time step", "channel names"}
_PNG = _PHOTO | {"resolution", "description", "gamma", "colour space", "PNG text"}
_JPEG = _PHOTO | {"resolution", "description", "IPTC captions"}
_TAGS = {"TIFF tags", "tags of each page", "lookup table"}
_TIFF = _PHOTO | _STACK | _TAGS | {"resolution", "description", "nodata value", "optics"}
_ZARR = _STACK | {"Zarr attributes", "nodata value"}
_FITS = _GRID | {"pixel scale", "description", "nodata value", "FITS header"}
_MRC = _GRID | {"MRC header"}
_NIFTI = _GRID | {"time step", "affine"}
PRIISM = rb".{96}(\xa0\xc0|\xc0\xa0)"
_MRC_MARKS = rb"(?=.{0,15}\0)(.{208}MAP[ \0]|%b)" % PRIISM
_RAW_MARKS = rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|....ftypcrx|II....HEAPCCDR|\0MRM|FOVb"
_RAW_SUFFIXES = (
    ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .srf .raf .orf .rw2 .rwl .pef .srw .3fr .iiq .erf "
    ".kdc .dcr .mos .mef .mrw .x3f"
)

# The first signature that fits decides. A text file may begin with "BM", but has no zero bytes.
# DICOM may begin with anything, also with the header of a TIFF.
# fmt: off
FORMATS = (
    Format("DICOM", "dicom", rb".{128}DICM", ".dcm .dicom .ima", needs="pydicom", several=True, unmarked=True),  # noqa: E501
    Format("camera raw", "raw", _RAW_MARKS, _RAW_SUFFIXES, needs="rawpy", unmarked=True),
    Format("TIFF", "tiff", rb"II[*+]\0|MM\0[*+]", ".tif .tiff .btf", _TIFF, several=True),
    Format("PNG", "png", rb"\x89PNG\r\n\x1a\n", ".png", _PNG),
    Format("animated PNG", "png", None, ".apng"),
    Format("JPEG", "jpeg", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif", _JPEG),
    Format("WebP", "webp", rb"RIFF....WEBP", ".webp", _PHOTO),
    Format("BMP", "bmp", rb"BM.*\0", ".bmp", _SHOWN | {"resolution"}),
    Format("GIF", "gif", rb"GIF8[79]a", ".gif"),
    Format("AVIF", "avif", rb"....ftyp(....){0,8}avi[fs]", ".avif", needs="pi_heif"),
    Format("HEIC", "heic", rb"....ftyp(he[iv][cxms]|m[is]f1)", ".heic .heif .hif", needs="pi_heif", several=True),  # noqa: E501
    Format("JPEG 2000", "jpeg2000", rb"\xffO\xffQ|\0\0\0\x0cjP  ", ".jp2 .j2k .j2c .jpc .jpf .jpx"),
    Format("NumPy", "npy", rb"\x93NUMPY", ".npy", set()),
    Format("zip", "npz", rb"PK\x03\x04", ".npz", several=True, pictures=False),
    Format("MATLAB", "mat", rb"MATLAB.*\0", ".mat", several=True, pictures=False),
    Format("Zarr", "zarr", None, ".zarr", _ZARR, several=True),
    Format("FITS", "fits", rb"SIMPLE  =", ".fits .fit .fts .fits.gz .fit.gz .fts.gz .fz .fits.fz", _FITS, "astropy", several=True),  # noqa: E501
    Format("CZI", "czi", rb"ZISRAWFILE", ".czi", needs="pylibCZIrw", several=True),
    Format("ND2", "nd2", rb"\xda\xce\xbe\n", ".nd2", needs="nd2", several=True),
    Format("LIF", "lif", rb"p\0\0\0....\*", ".lif", needs="liffile", several=True),
    Format("NIfTI", "nifti", rb".{344}n\+1\0|....n\+2\0", ".nii .nii.gz", _NIFTI, "nibabel"),
    Format("MRC", "mrc", _MRC_MARKS, ".mrc .mrcs .map .rec .st .mrc.gz .map.gz", _MRC, "mrcfile", unmarked=True),  # noqa: E501
    Format("text", "text", None, ".csv .txt", set(), pictures=False),
)
# fmt: on

BY_SUFFIX = {suffix: form for form in FORMATS for suffix in form.suffixes.split()}
READABLE_SUFFIXES = frozenset(suffix for suffix, form in BY_SUFFIX.items() if form.pictures)
WRITABLE_SUFFIXES = frozenset(key for key, form in BY_SUFFIX.items() if form.keeps is not None)
WRITTEN_LIST = ", ".join(form.suffixes.split()[0] for form in FORMATS if form.keeps is not None)


def suffix_of(path: Path) -> str:
    """The extension in lower case; that of a compressed file has two parts, as in ".nii.gz"."""
    suffix = path.suffix.lower()
    both = Path(path.stem).suffix.lower() + suffix
    return both if suffix == ".gz" or both in BY_SUFFIX else suffix
