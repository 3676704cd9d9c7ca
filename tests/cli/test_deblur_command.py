import os
from dataclasses import fields
from inspect import signature

import numpy as np
import pytest

import imgrecon
from imgrecon import io, metrics
from imgrecon.api.files.views import View, grey_scales
from imgrecon.cli._parser import parse
from imgrecon.options import Options
from imgrecon.splitting import PowerSchedule

DISK = "disk:radius=2"
JOB = f"deblur in.png --psf {DISK}"


def test_defaults_sharpen_and_report(run, blurred, sharp):
    ran = run(f"{JOB} -o out.png --truth truth.png --json")
    [record] = ran.records
    assert (ran.status, ran.err) == (0, "")
    fields = "input output weight iterations status seconds keywords psf_used record isnr"
    assert " ".join(record) == fields
    assert record["weight"] == imgrecon.deblur(blurred, DISK).weight
    assert record["isnr"] == pytest.approx(metrics.isnr(sharp, blurred, io.read("out.png")))
    assert record["isnr"] > 5


def test_each_keyword_has_a_flag():
    flags = vars(parse(f"{JOB} -o out.png".split()))
    keywords = set(signature(imgrecon.deblur).parameters) | {
        field.name for field in fields(Options)
    }
    assert keywords - {"image", "callback", "progress", "denoiser"} <= set(flags)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--strength 3 --prior tv2", {"strength": 3, "prior": "tv2"}),
        ("--bounds 60 none --boundary reflect", {"bounds": (60, None), "boundary": "reflect"}),
        ("--bounds -1,150 --tile 24", {"bounds": (-1, 150), "tile": 24}),
        ("--white 200 --no-sky --outliers", {"white": 200, "sky": False, "outliers": True}),
        ("--no-white --balance", {"white": False, "balance": True}),
        ("--linear --spacing 2,1", {"linear": True, "spacing": (2, 1)}),
        ("--noise poisson --background 9", {"noise": "poisson", "background": 9}),
        (
            "--method fbf-plain --schedule beta0=50,r=0.05",
            {"method": "fbf-plain", "schedule": PowerSchedule(beta0=50, r=0.05)},
        ),
    ],
)
def test_flags_give_what_the_library_gives(run, blurred, flags, keywords):
    assert run(f"{JOB} -o out.png --weight 1e-3 --max-iter 9 {flags}").status == 0
    expected = imgrecon.deblur(blurred, DISK, weight=1e-3, max_iter=9, **keywords)
    np.testing.assert_array_equal(io.read("out.png"), expected)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--weight -1e-3", 2, "--weight must be"),
        ("--weight nan", 2, "--weight must be"),
        ("--weight some", 2, "--weight: give a number"),
        ("--wieght 1", 2, "did you mean --weight"),
        ("--boundary mirror", 2, "--boundary must be one of"),
        ("--bounds 2,1", 2, "--bounds must have"),
        ("--gain 2", 2, "--gain describe photon counts; add --noise poisson"),
        ("--schedule beta=2", 2, "beta0"),
        ("--schedule beta0=-2", 2, "--schedule"),
        ("--psf disc:radius=2", 2, "use disk"),
        ("--psf disk:radius=1e9", 2, "disk:radius=1e9"),
        ("-o in.png", 2, "also an input"),
        ("--plot out.png", 2, "two results"),
        ("-o out.gif", 2, "out.gif"),
        ("--plot plot.doc", 2, "plot.doc"),
        ("--save-psf psf.jpg", 2, "psf.jpg"),
        ("--psf box:size=3 --psf box:size=5", 1, "the PSF has 2 channels and the image 1"),
        ("--psf box:size=3 --psf blind", 2, "pass it alone"),
        ("--psf box:size=3 --psf box:size=3x3x3", 2, "some 3-D"),
        ("--history --scheduler tcp://127.0.0.1:1", 2, "leave out --history or --scheduler"),
        ("--psf absent.npy", 1, "absent.npy: no such file"),
        ("--psf gaussian:sigma=1x1x1", 1, "in.png: the PSF is 3-D"),
        ("-o absent/out.png", 1, "no folder"),
        ("--plot absent/plot.png", 1, "no folder"),
        ("--truth small.npy", 1, "small.npy: the truth has shape"),
        ("--mask small.npy", 1, "small.npy: the mask has shape"),
        ("--mask truth.png", 1, "truth.png: the mask must be"),
        ("--max-pixels 100", 1, "raise --max-pixels if"),
        ("--channel-axis 0", 1, "--axes"),
    ],
)
def test_refusals_are_one_line_before_any_solving(run, blurred, monkeypatch, flags, status, words):
    monkeypatch.setattr("imgrecon.api.files.job.deblur", lambda *_, **__: pytest.fail("solved"))
    np.save("small.npy", np.ones((5, 5)))
    before = sorted(os.listdir())
    ran = run(f"{'deblur in.png' if '--psf' in flags else JOB} -o out.png {flags}")
    assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1)
    assert words in ran.err
    assert sorted(os.listdir()) == before


def test_history_is_strict_json(run, blurred):
    [record] = run(f"{JOB} -o out.png --weight 0 --max-iter 6 --history --truth truth.png").records
    assert record["status"] == "max_iter"
    assert record["history"]["beta"] == [None] * 6
    assert record["history"]["isnr"][-1] == pytest.approx(record["isnr"], abs=0.2)


def test_alpha_is_kept_and_joins_the_mask(run, blurred):
    alpha, drawn = np.full((2, *blurred.shape), 255, np.uint8)
    alpha[:9, :9], drawn[30:34, 30:34] = 0, 0
    colour = np.dstack([blurred, blurred[::-1], blurred[:, ::-1]])
    io.write("in.png", io.Picture(colour, "YXS", alpha))
    io.write("mask.png", np.dstack([drawn] * 3))
    assert run(f"{JOB} -o out.png --weight 1e-3 --mask mask.png").status == 0
    result = io.read("out.png")
    expected = imgrecon.deblur(colour, DISK, weight=1e-3, mask=(alpha > 0) & (drawn > 0))
    np.testing.assert_array_equal(result.alpha, alpha)
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize(
    ("given", "scale", "wanted", "factor"),
    [
        ("uint8", 1, "float32", 1),
        ("uint8", 1, "uint16", 257),
        ("uint16", 257, "uint8", 1),
        ("float32", 1 / 255, "uint8", 1),
        ("float32", 10, "uint16", 10),
    ],
)
def test_dtype_keeps_the_picture_and_says_how(run, blurred, given, scale, wanted, factor):
    np.save("in.npy", (blurred * float(scale)).astype(given))
    ran = run(f"deblur in.npy -o out.npy --psf box:size=1 --weight 1e-9 --dtype {wanted}")
    result = np.load("out.npy")
    assert result.dtype == wanted
    np.testing.assert_allclose(result / factor, blurred, atol=0.6)
    assert ran.err.startswith("imgrecon: notice: in.npy: ")


def test_twelve_bits_stay_under_their_white(run, sharp):
    steps = np.where(sharp > 128, 4095, 0).astype(np.uint16)
    io.write("in.tif", io.Picture(steps, "YX", metadata=io.Metadata(bits=12, white=4095)))
    run(f"deblur in.tif -o out.npy --psf {DISK} --weight 1e-5 --max-iter 20")
    assert np.load("out.npy").max() == 4095


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--linear",
        "--dtype float32",
        "--bounds {low},{high}",
        "--noise poisson --background {low} --gain {gain}",
    ],
)
def test_twelve_bits_give_the_picture_that_sixteen_give(run, sharp, flags):
    scene = sharp / 255
    scene[20:23, 30:33] = 9  # a lamp, which the camera clips
    seen = imgrecon.blur(scene, DISK, noise_level=0.005, seed=0).clip(0, 1)
    twelve, results = np.rint(seen * 4095) / 4095, []
    for bits, white in ((12, 4095), (16, 65535)):
        metadata = io.Metadata(bits=bits, white=white)
        for name, image in (("in.tif", twelve), ("truth.tif", scene.clip(0, 1))):
            io.write(name, io.Picture(np.rint(image * white).astype("u2"), metadata=metadata))
        more = flags.format(low=0.1 * white, high=0.8 * white, gain=1e-4 * white)
        ran = run(f"deblur in.tif -o out.npy --psf {DISK} --truth truth.tif --history {more}")
        [record] = ran.records
        assert record["history"]["isnr"][-1] == pytest.approx(record["isnr"], abs=0.05)
        results.append(np.load("out.npy") / white)
    np.testing.assert_allclose(*results, atol=5e-4)


@pytest.mark.parametrize(
    ("name", "white", "dtype"),
    [("mask.jpg", 255, "u1"), ("mask.png", 1, "u1"), ("mask.npy", 255, "i8"), ("m.tif", 1, "f4")],
)
def test_a_mask_is_read_as_programs_save_it(run, blurred, name, white, dtype):
    observed = np.ones(blurred.shape, bool)
    observed[11:21, 13:30] = False
    io.write(name, (observed * white).astype(dtype))
    ran = run(f"{JOB} -o out.png --weight 1e-3 --mask {name}")
    expected = imgrecon.deblur(blurred, DISK, weight=1e-3, mask=observed)
    np.testing.assert_array_equal(io.read("out.png"), expected)
    assert ("grey pixels" in ran.err) == (name == "mask.jpg")


def test_a_frame_that_shows_nothing_leaves_the_others_alone(run, blurred):
    hidden = np.random.default_rng(0).integers(0, 256, blurred.shape, np.uint8)
    alpha = np.stack([np.full_like(blurred, 255), np.zeros_like(blurred)])
    io.write("in.tif", io.Picture(np.stack([blurred, hidden]), "TYX", alpha))
    assert run(f"deblur in.tif -o out.tif --psf {DISK}").status == 0
    result = io.read("out.tif")
    np.testing.assert_array_equal(result.alpha, alpha)
    np.testing.assert_array_equal(result.image[0], imgrecon.deblur(blurred, DISK))


@pytest.mark.parametrize(
    ("before", "after", "scales"),
    [
        pytest.param((120, 200), (40, 240), [(40, 240), (40, 240)], id="print gains contrast"),
        pytest.param((5, 100), (0, 900), [(5, 100), (0, 900)], id="a bead gathers its light"),
    ],
)
def test_plot_shares_its_grey_scale_unless_the_input_would_be_dark(before, after, scales):
    views = (View(np.repeat(levels, 8).reshape(1, 4, 4, 1)) for levels in (before, after))
    assert grey_scales(*views) == scales


@pytest.mark.parametrize("extra", ["", "--truth truth.png"])
def test_plot_has_a_panel_for_each_part(run, blurred, extra):
    assert run(f"{JOB} -o out.png --weight 1e-3 --plot plot.png {extra}").status == 0
    height, width = io.read("plot.png").shape[:2]
    assert width / height == (4 if extra else 3)
