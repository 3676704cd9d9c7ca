"""Every command and flag. This imports nothing heavy, so that help comes at once."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import Any, NoReturn

from imgrecon import __version__
from imgrecon.cli import _help, _values
from imgrecon.cli._errors import UsageError

_BOUNDARIES = "{unknown,reflect,periodic}"


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break with the next flag.
        super().__init__(
            formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.removeprefix('argument ')}; see {self.prog} --help")


def parse(argv: Sequence[str]) -> Namespace:
    parser = _Parser(
        prog="imgrecon",
        description="Fast total-variation deblurring on the CPU, with nothing to tune.",
        epilog=_help.EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"imgrecon {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for add in (_deblur, _blur, _psf, _demo):
        add(commands)
    if not argv:
        parser.print_help()
        parser.exit(2)
    arguments, unknown = parser.parse_known_args(_values.joined(argv))
    command = commands.choices[arguments.command]
    if flags := [word.partition("=")[0] for word in unknown if word.startswith("-")]:
        from difflib import get_close_matches

        close = get_close_matches(flags[0], command._option_string_actions, n=1)
        command.error(
            f"unknown flag {flags[0]}" + (f" (did you mean {close[0]}?)" if close else "")
        )
    if arguments.command == "deblur":
        arguments.inputs += unknown  # those that follow a flag
    elif unknown:
        command.error(f"{unknown[0]!r} belongs to no flag")
    return arguments


def _command(commands: Any, name: str, summary: str, **settings: Any) -> ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    return commands.add_parser(name, help=summary, description=description, **settings)


def _reporting(group: Any) -> None:
    add = group.add_argument
    add("--json", action="store_true", help="print one JSON object a line for each result")
    add("-q", "--quiet", action="store_true", help="print no progress and no summary")


def _reading(group: Any) -> None:
    add = group.add_argument
    add("--axes", help="a letter for each axis as stored, such as TZCYX (default: the file's)")
    add("--channel-axis", type=int, metavar="N", help="the axis that holds the channels")
    add("--series", metavar="N|NAME", help="one of a file's several images, counted from 0")
    _spacing(group)
    add(
        "--max-pixels",
        type=_values.at_least(0),
        metavar="N",
        help="refuse a larger file (default: 2^30; 0 for no limit)",
    )


def _spacing(group: Any) -> None:
    group.add_argument(
        "--spacing",
        type=_values.per_axis(float),
        metavar="Z,Y,X",
        help="the voxel size in micrometres (default: the file's)",
    )


def _dtype(group: Any) -> None:
    group.add_argument(
        "--dtype",
        choices=["uint8", "uint16", "float32", "float64"],
        help="the output's type (default: the input's); floats keep the input's units, "
        "integers are scaled so that white stays white",
    )


def _deblur(commands: Any) -> None:
    parser = _command(
        commands,
        "deblur",
        "make blurred pictures sharp",
        usage="imgrecon deblur IN... -o OUT [--psf PSF] [options]",
        epilog=_help.DEBLUR_EXAMPLES,
    )
    add: Any = parser.add_argument
    add("inputs", nargs="+", metavar="IN", help="files, folders, patterns or Zarr stores")
    add("-o", "--output", required=True, metavar="OUT", help="a file, or a folder for many")
    add("--psf", action="append", help="the blur, once or for each channel (default: estimate it)")

    add = parser.add_argument_group("the look of the result").add_argument
    add("--strength", type=float, metavar="S", help="2 is smoother, 0.5 sharper (default: 1)")
    add(
        "--weight",
        type=_values.number_or_auto,
        metavar="W",
        help="the weight of TV (default: auto)",
    )
    add(
        "--prior",
        metavar="{auto,tv,tv2,learned}",
        help="learned gives photos a natural look, and is the default for an 8-bit one without "
        "--psf; tv2 avoids staircases in smooth shading",
    )
    add(
        "--resolution",
        type=_values.per_axis(float),
        metavar="FWHM",
        help="in pixels; keeps stars round instead of shrinking them to a point",
    )

    add = parser.add_argument_group("only a part, as for a quick preview").add_argument
    add("--crop", metavar="WxH+X+Y", help="width, height and the top left corner, in pixels")
    add("--channel", metavar="N|NAME", help="one channel, counted from 0")
    add("--time", type=_values.at_least(0), metavar="N", help="one time point, counted from 0")
    add("--planes", metavar="FIRST:END", help="along Z; 10:20 is planes 10 to 19")

    add = parser.add_argument_group("how the image was made").add_argument
    add("--boundary", metavar=_BOUNDARIES, help="the scene outside the frame (default: unknown)")
    add(
        "--bounds",
        type=_values.bounds,
        metavar="LOW,HIGH",
        help="in the image's units; either may be none (default: an integer type's range)",
    )
    add("--mask", metavar="FILE", help="white where a pixel was observed, black to fill it in")
    add("--background", type=float, metavar="B", help="for poisson: a constant under the image")
    add("--gain", type=float, metavar="G", help="for poisson: the image's units for each photon")
    add("--linear", action="store_true", help="deblur an sRGB photo in linear light")
    add("--mend-psf", action="store_true", help="remove the PSF's camera offset and recentre it")

    title = "chosen from the picture, unless a --weight is given"
    add = parser.add_argument_group(title).add_argument
    add("--noise", metavar="{auto,gaussian,poisson}", help="poisson suits photon counts")
    add("--white", type=_values.number_or_auto, metavar="LEVEL", help="where light was clipped")
    add("--no-white", dest="white", action="store_const", const=False, help="none was clipped")
    for flag, summary in {
        "--outliers": "leave out hot pixels, cosmic rays and a zero margin",
        "--sky": "the picture is stars or a specimen on an even ground",
        "--balance": "own weights for frames and channels of different brightness",
    }.items():
        add(flag, action=BooleanOptionalAction, help=summary)

    files = parser.add_argument_group("files")
    add = files.add_argument
    _reading(files)
    _dtype(files)
    add(
        "--format", metavar="EXT", help="the outputs' extension in a folder (default: each input's)"
    )
    add("--skip-existing", action="store_true", help="leave out inputs whose output exists")

    add = parser.add_argument_group("the solver").add_argument
    add(
        "--method",
        metavar="{fbf,richardson-lucy,fbf-plain}",
        help="richardson-lucy keeps a specimen's grain; fbf-plain is the iteration as published",
    )
    add(
        "--schedule",
        type=_values.schedule,
        metavar="NAME=VALUE,...",
        help="epsilon = epsilon0 (k+k0)^-r and beta = beta0 (k+k0)^s at step k, "
        "as in epsilon0=1e-3,beta0=1e3,r=0.1,s=0.2",
    )
    add("--tol", type=float, metavar="T", help="stop under this fixed-point residual")
    add("--max-iter", type=_values.at_least(1), metavar="N", help="stop after this many steps")
    add("--precision", metavar="{single,double}", help="of the arithmetic (default: single)")
    add("--tile", type=_values.per_axis(int), metavar="N", help="the tiles' size; 0 for no tiles")
    add("--workers", type=_values.at_least(1), metavar="N", help="threads (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")

    reports = parser.add_argument_group("reports (with many inputs, each FILE is a folder)")
    add = reports.add_argument
    add("--truth", metavar="FILE", help="the sharp picture, to report the ISNR")
    add("--plot", metavar="FILE", help="draw before, after and the PSF; with --truth, the ISNR")
    add("--sheet", metavar="FILE", help="draw the crop or the middle at six strengths")
    add("--save-psf", metavar="FILE", help="save the PSF that was used")
    add("--history", action="store_true", help="implies --json, and adds each step's figures")
    _reporting(reports)


def _blur(commands: Any) -> None:
    parser = _command(
        commands,
        "blur",
        "blur a sharp picture and add noise, to make test data",
        usage="imgrecon blur IN -o OUT --psf PSF [options]",
        epilog=_help.BLUR_EXAMPLES,
    )
    add = parser.add_argument
    add("input", metavar="IN", help="the sharp picture")
    add("-o", "--output", required=True, metavar="OUT", help="the file to write")
    add("--psf", action="append", required=True, help="the blur; repeat it for each channel")
    add(
        "--noise-level",
        type=float,
        default=0.0,
        metavar="S",
        help="the deviation of Gaussian noise, as a share of white (default: 0)",
    )
    add("--seed", type=_values.at_least(0), metavar="N", help="makes the noise repeatable")
    add(
        "--boundary",
        default="reflect",
        metavar=_BOUNDARIES,
        help="the scene outside the frame (default: reflect); unknown repeats the edge",
    )
    for shared in (_reading, _dtype, _reporting):
        shared(parser)


def _psf(commands: Any) -> None:
    parser = _command(commands, "psf", "make, estimate or inspect a PSF", epilog=_help.PSF_EXAMPLES)
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str, source: str, **settings: Any) -> ArgumentParser:
        own = _command(actions, name, summary, **settings)
        add = own.add_argument
        add("source", metavar=source)
        add("-o", "--output", metavar="OUT", help="save as .npy, .tif, .fits, .png, .csv and more")
        add("--plot", metavar="FILE", help="draw the PSF")
        _reporting(own)
        return own

    _spacing(action("make", "build a PSF from its text", "PSF", epilog=_help.PSFS))
    estimate = action("estimate", "estimate the PSF of a blurred picture", "IMAGE")
    estimate.add_argument(
        "--psf",
        default="blind",
        help="blind (default), disk:auto, motion:auto or gaussian:auto; with force, region= or "
        "streak= as for deblur",
    )
    estimate.add_argument("--size", type=_values.at_least(3), metavar="N", help="an upper limit")
    estimate.add_argument("--linear", action="store_true", help="estimate in linear light")
    _reading(estimate)

    beads = action("beads", "average a PSF from a picture or stack of beads", "STACK")
    beads.add_argument("--size", type=_values.per_axis(int), metavar="Z,Y,X", help="of the PSF")
    beads.add_argument(
        "--threshold",
        type=float,
        default=0.2,
        metavar="T",
        help="leave out spots under this share of the brightest (default: 0.2)",
    )
    beads.add_argument(
        "--grid",
        type=_values.per_axis(int),
        metavar="ROWSxCOLUMNS",
        help="measure a blur that varies over a 2-D field, as in 3x3; save it as .npz",
    )
    _reading(beads)
    _spacing(action("mend", "remove a measured PSF's camera offset, and recentre it", "FILE"))
    _spacing(action("inspect", "report a PSF's size, width, centre and flaws", "PSF"))


def _demo(commands: Any) -> None:
    parser = _command(commands, "demo", "run the paper's experiment: pictures and the ISNR plot")
    parser.add_argument(
        "-o", "--output", default="imgrecon-demo", metavar="FOLDER", help="default: imgrecon-demo"
    )
    _reporting(parser)
