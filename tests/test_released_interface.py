"""What version 0.1 made public. Add to it freely; whatever is listed here must keep working."""

import ast
import inspect
import json
import re
from operator import attrgetter

import numpy as np
import pytest

import imgrecon
from imgrecon.cli import main

# Parameters keep their names, order and defaults. `...` stands for a default that is no literal.
SIGNATURES = {
    "deblur": """image, psf, *, weight="auto", strength=1.0, prior="auto", boundary="unknown",
        bounds=None, mask=None, noise="gaussian", background=0.0, gain=None, linear=False,
        channel_axis=None, spacing=None, mend_psf=False, method="fbf", schedule=None, tol=None,
        max_iter=None, dtype=None, precision="single", tile=None, workers=None, truth=None,
        history=False, callback=None, progress=None""",
    "blur": """image, psf, *, boundary="reflect", noise_level=0.0, seed=None, channel_axis=None,
        spacing=None, dtype=None""",
    "estimate_psf": """image, size=None, *, kind="blind", channel_axis=None, mask=None,
        linear=False, workers=None""",
    "reconstruct": """operator, data, shape, *, weight=0.0, bounds=None, truth=None, callback=None,
        tol=1e-4, max_iter=2000, precision='single'""",
    "Result": "image, weight, iterations, status, history, psf=None, fitted=...",
    "dask.deblur": "array, psf, *, mask=None, **keywords",
    "psf.airy": "na, wavelength, spacing, size=None",
    "psf.box": "size",
    "psf.confocal": """na, wavelength, spacing, size=None, *, index=None, excitation=None,
        pinhole=1.0""",
    "psf.disk": "radius",
    "psf.from_beads": "stack, size=None, *, threshold=0.2",
    "psf.gaussian": "sigma, size=None",
    "psf.load": "source, spacing=None",
    "psf.mend": "psf",
    "psf.motion": "length, angle=0",
    "psf.resample": "psf, spacing, target_spacing",
    "psf.widefield": "na, wavelength, spacing, size=None, *, index=None",
    "io.Metadata": """bits=None, white=None, colour=None, premultiplied=False, icc=None, exif=None,
        xmp=None, png_chunks=(), resolution=None, time_step=None, length_unit="µm", time_unit="s",
        channel_names=(), axes_guessed=False, flavour="", native=...""",
    "io.Picture": "image, axes='', alpha=None, voxel_size=..., metadata=...",
    "io.Store": "array, axes='', voxel_size=..., metadata=..., attributes=..., levels=()",
    "io.create_store": "path, like, *, dtype=None, chunks=None",
    "io.open_store": "path, *, axes=None",
    "io.read": "path, *, axes=None, max_pixels=1073741824",
    "io.read_psf": "path, *, axes=None, max_pixels=134217728",
    "io.write": "path, picture",
    "metrics.correlation": "truth, image",
    "metrics.isnr": "truth, blurred, restored",
    "metrics.psnr": "truth, image, peak=1.0",
    "metrics.ssim": "truth, image, peak=1.0, channel_axis=None",
    "splitting.Affine": "M, offset=None",
    "splitting.AttouchLaszlo": "A, *, alpha=2.5, b=1.0, lam=1.0",
    "splitting.Block": "gradient, prox=None, metric=1.0",
    "splitting.BlockForwardBackward": "first, second, *, lam=0.0, mu=1.0, h=1.0",
    "splitting.CRIPAS": "A, *, a1=5.25, a2=2.5, b=1.0, c=7.875, lam=1.0, k0=1.0",
    "splitting.Composite": "A1, A2, L, D=None, B=None",
    "splitting.ForwardBackward": "A, B, step=None",
    "splitting.ForwardBackwardNewton": "A, B, step=None, *, h=1.0",
    "splitting.Inertial": "A, *, alpha=10.0, beta=8.0, eta=1.0, rho=None",
    "splitting.Linear": "forward, adjoint=None, *, norm=None, shape=None",
    "splitting.Metric": "solve, prox=None",
    "splitting.Operator": "function, lipschitz=None, *, cocoercivity=None, gradient=False",
    "splitting.PenaltyFB": "problem, schedule=None, *, step=None, theta=0.9, gamma=1.0",
    "splitting.PenaltyFBF": "problem, schedule=None, *, step=None, theta=0.9",
    "splitting.PowerSchedule": "epsilon0=1.0, beta0=1.0, r=0.1, s=0.2, k0=0.0",
    "splitting.Problem": "A=None, D=None, B=None",
    "splitting.RelaxedForwardBackward": "A, B, step=None, *, h=1.0",
    "splitting.Run": "solution, status, t, residual, state, history",
    "splitting.SFBP": "problem, schedule=None, *, step=None, theta=0.9, resolvent=None",
    "splitting.State": "t, x, **variables",
    "splitting.central_path": "problem, x0, parameters, *, tol=1e-9, max_iter=100000",
    "splitting.integrate": """method, x0, times, *, tol=0.0, record=None, callback=None, rtol=1e-9,
        atol=1e-12, **options""",
    "splitting.iterate": """method, x0, max_iter=1000, *, tol=1e-8, check_every=25, record=None,
        callback=None""",
    "splitting.least_squares": "K, b",
}
# Defaults that were changed on purpose. The released value is still accepted.
NEW_DEFAULTS = {("deblur", "noise"): "auto"}

ATTRIBUTES = {
    "io": "MAX_PIXELS",
    "io.Metadata": "dpi gamma",
    "io.Picture": "channel_axis dtype opaque shape spacing spatial_axes visible white with_image",
    "io.Store": "channel_axis dtype shape spacing spatial_axes",
    "splitting": "Blocks Method",
    "splitting.resolvents": "affine_set ball box huber inverse l1 l21 simplex",
    "splitting.Method": "h iterates residual start state t0 target trajectory violations",
    "splitting.PowerSchedule": "meets violations",
    "splitting.Problem": "V lipschitz start",
}

READING = "--axes --channel-axis --spacing --max-pixels"
FLAGS = {
    "": "--version",
    "deblur": f"""{READING} --psf --strength --weight --prior --boundary --bounds --mask --noise
        --background --gain --linear --mend-psf --dtype --format --skip-existing --method --schedule
        --tol --max-iter --precision --tile --workers --scheduler --truth --plot --save-psf
        --history""",
    "blur": f"{READING} --psf --noise-level --seed --boundary --dtype",
    "psf make": "--plot --spacing",
    "psf estimate": f"{READING} --plot --psf --size --linear",
    "psf beads": f"{READING} --plot --size --threshold",
    "psf mend": "--plot --spacing",
    "psf inspect": "--plot --spacing",
    "demo": "",
}
FLAGS_OF_EVERY_COMMAND = "-h --help -o --output --json -q --quiet"

EVERY_LINE = "input output status weight iterations seconds"
JSON_FIELDS = {
    "deblur in.npy -o out.npy --psf box:size=3": EVERY_LINE,
    "deblur in.npy -o done.npy --psf box:size=3 --skip-existing": EVERY_LINE,
    "deblur absent.npy -o out.npy --psf box:size=3": f"{EVERY_LINE} error",
    "deblur in.npy -o out.npy --psf disk:auto --truth done.npy --plot p.png --save-psf k.npy"
    " --history": f"{EVERY_LINE} isnr fitted plot saved_psf history",
    "blur in.npy -o out.npy --psf box:size=3": "input output psf noise_level status seconds",
    "psf inspect box:size=3": "input output shape channels deviation centroid spacing",
}
HISTORY = "objective residual tv epsilon beta fixed_point isnr"


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    released = ast.parse(f"def released({SIGNATURES[name]}): pass").body[0].args
    now = inspect.signature(attrgetter(name)(imgrecon))
    positional = [argument.arg for argument in released.args]
    named = [argument.arg for argument in released.kwonlyargs]
    assert list(now.parameters)[: len(positional)] == positional
    assert not released.kwarg or any(p.kind is p.VAR_KEYWORD for p in now.parameters.values())

    defaults = dict(zip(positional[::-1], released.defaults[::-1], strict=False))
    defaults |= dict(zip(named, released.kw_defaults, strict=True))
    now.bind(*positional, **dict.fromkeys(named))
    now.bind(*positional[: len(positional) - len(released.defaults)])  # nothing new is required
    for keyword, literal in defaults.items():
        expected = NEW_DEFAULTS.get((name, keyword), ast.literal_eval(literal))
        assert expected is ... or now.parameters[keyword].default == expected, keyword


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attributes(name):
    assert set(ATTRIBUTES[name].split()) <= set(dir(attrgetter(name)(imgrecon)))


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    offered = re.findall(r"(?:^  |, )(--?[a-z-]+)", capsys.readouterr().out, re.MULTILINE)
    released = FLAGS[command].split() + FLAGS_OF_EVERY_COMMAND.split() * bool(command)
    assert set(released) <= set(offered)


@pytest.mark.parametrize("line", JSON_FIELDS)
def test_json_fields(line, camera, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("done.npy", camera[32:128, 80:176])
    np.save("in.npy", imgrecon.blur(np.load("done.npy"), "disk:radius=2", noise_level=0.01, seed=0))
    main([*line.split(), "--json"])
    record = json.loads(capsys.readouterr().out)
    assert set(JSON_FIELDS[line].split()) <= set(record)
    if "history" in record:
        assert set(HISTORY.split()) <= set(record["history"])


def test_a_notice_is_a_warning():
    assert issubclass(imgrecon.Notice, UserWarning)
