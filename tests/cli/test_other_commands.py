import os

import numpy as np
import pytest
from scipy import ndimage

import imgrecon
from imgrecon import io, metrics, psf


def test_blur_is_a_convolution_with_seeded_noise(run, blurred):
    line = "blur truth.png --psf disk:radius=2"
    assert run(f"{line} -o plain.png --json").records[0]["output"] == "plain.png"
    np.testing.assert_array_equal(io.read("plain.png"), blurred)
    for name in ("a.png", "b.png"):
        run(f"{line} -o {name} --noise-level 0.02 --seed 3")
    np.testing.assert_array_equal(io.read("a.png"), io.read("b.png"))
    assert np.std(io.read("a.png").image / 255 - blurred / 255) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("flags", ["--noise-level -1", "--psf blind", "-o truth.png", "--seed -1"])
def test_blur_refuses_wrong_usage(run, blurred, flags):
    ran = run(f"blur truth.png -o out.png --psf box:size=3 {flags}")
    assert (ran.status, ran.err.count("\n")) == (2, 1)


def test_demo_reproduces_the_paper(run):
    fast, plain = run("demo -o shown --json").records
    assert fast["isnr"] == pytest.approx(8.48, abs=0.05)
    assert 3 < plain["isnr"] < 5.56
    assert (fast["start_isnr"], plain["start_isnr"]) == pytest.approx((6.2, 0), abs=0.2)
    assert fast["weight"] == 1.2e-5 < plain["weight"]
    pictures = [io.read(f"shown/{name}.png") for name in ("truth", "blurred", "restored")]
    assert metrics.isnr(*pictures) == pytest.approx(fast["isnr"], abs=0.01)
    assert io.read("shown/isnr.png").image.std() > 0


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".png", ".csv"])
def test_a_saved_psf_reads_back(run, suffix):
    ran = run(f"psf make motion:length=9,angle=30 -o psf{suffix}")
    assert (ran.status, ran.err) == (0, "")
    np.testing.assert_allclose(psf.load(f"psf{suffix}"), psf.motion(9, 30), atol=1e-5)


def test_an_optical_psf_keeps_its_voxel_size(run):
    text = "confocal:na=1.2,wavelength=0.5,size=9"
    assert run(f"psf make {text} --spacing 0.3,0.1,0.1 -o psf.tif --plot psf.svg").status == 0
    [record] = run("psf inspect psf.tif --json").records
    assert (record["shape"], record["spacing"]) == ([9, 9, 9], pytest.approx([0.3, 0.1, 0.1]))
    assert os.path.getsize("psf.svg")


def test_inspect_finds_what_mend_cures(run):
    np.save("raw.npy", 20 + 4000 * np.roll(psf.gaussian(1.5, 25), 5, axis=1))
    flawed = run("psf inspect raw.npy")
    assert "camera offset" in flawed.err
    assert "off centre" in flawed.err
    [mended] = run("psf mend raw.npy -o psf.npy --json").records[0]["mended"]
    assert mended == {"camera_offset": pytest.approx(20), "off_centre": [0, 5]}
    ran = run("psf inspect psf.npy --json")
    assert ran.err == ""
    assert ran.records[0]["centroid"] == pytest.approx([0, 0], abs=0.01)
    assert ran.records[0]["deviation"] == pytest.approx([1.5, 1.5], abs=0.05)


def test_beads_give_a_psf_for_each_channel(run):
    points = np.zeros((60, 60))
    points[15, 15] = points[40, 42] = 5000
    channels = [100 + ndimage.gaussian_filter(points, sigma) for sigma in (1.5, 2)]
    io.write("beads.ome.tif", io.Picture(np.stack(channels), "CYX"))
    assert run("psf beads beads.ome.tif --size 17 -o psf.tif").status == 0
    expected = np.dstack([psf.gaussian(sigma, 17) for sigma in (1.5, 2)])
    np.testing.assert_allclose(psf.load("psf.tif"), expected, atol=1e-3)


def test_a_grid_goes_from_beads_to_a_sharp_picture(run, sharp):
    points, sigmas = np.zeros((48, 96)), (1.0, 1.8)
    points[24, [24, 72]] = 50_000
    truth = psf.Grid([[psf.gaussian(sigma, 15) for sigma in sigmas]])
    io.write("beads.tif", 100 + imgrecon.blur(points, truth))
    io.write("truth.png", sharp)
    assert run("psf beads beads.tif --grid 1x2 -o psf.npy").status == 2
    assert run("psf beads beads.tif --grid 1x2 --size 15 -o grid.npz --plot grid.png").status == 0
    [record] = run("psf inspect grid.npz --json").records
    assert record["grid"] == [1, 2]
    widths = [cell["deviation"][0] for cell in record["cells"][0]]
    assert widths == pytest.approx(sigmas, abs=0.03)

    assert run("blur truth.png -o in.png --psf grid.npz").status == 0
    np.testing.assert_allclose(io.read("in.png").image, imgrecon.blur(sharp / 1, truth), atol=1.5)
    line = "deblur in.png -o out.png --psf grid.npz --truth truth.png --json --plot plot.png"
    assert run(f"{line} --save-psf used.npz").records[0]["isnr"] > 6
    np.testing.assert_allclose(np.load("used.npz")["grid"], np.load("grid.npz")["grid"])
    assert "saved as .npz" in run(f"{line} --save-psf used.npy").err
    np.testing.assert_array_equal(
        io.read("out.png"), imgrecon.deblur(io.read("in.png"), "grid.npz")
    )


def test_a_bead_clipped_at_twelve_bits_is_left_out(run):
    points = np.zeros((60, 60))
    points[15, 15], points[40, 42] = 50_000, 75_000
    beads = np.rint(100 + ndimage.gaussian_filter(points, 1.5)).clip(max=4095).astype(np.uint16)
    io.write("beads.tif", io.Picture(beads, metadata=io.Metadata(bits=12, white=4095)))
    assert "saturated" in run("psf beads beads.tif --size 17 -o psf.npy").err
    np.testing.assert_allclose(np.load("psf.npy"), psf.gaussian(1.5, 17), atol=1e-4)


def test_an_estimate_is_reported_and_saved(run):
    from skimage.data import camera

    io.write(
        "in.png",
        imgrecon.blur(camera()[60:252, 160:352], "disk:radius=4", noise_level=0.005, seed=0),
    )
    [alone] = run("psf estimate in.png --psf disk:auto -o alone.npy --json").records
    [solved] = run("deblur in.png -o out.png --psf disk:auto --save-psf used.npy --json").records
    assert alone["fitted"] == solved["fitted"] == {"radius": pytest.approx(4, rel=0.1)}
    np.testing.assert_allclose(np.load("alone.npy"), np.load("used.npy"))
