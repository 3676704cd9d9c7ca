import dask.array as da
import numpy as np
import pytest
from skimage import data

import imgrecon
import imgrecon.dask
from imgrecon import io
from imgrecon.cli import main

SHARP = data.camera()[60:220, 160:320]
SHAKEN = imgrecon.blur(SHARP, "motion:length=9,angle=30", noise_level=0.005, seed=0)


@pytest.fixture(scope="module")
def blind():
    return imgrecon.deblur(SHAKEN, "blind")


def test_the_blur_is_estimated_with_a_notice_and_progress(blind):
    shares = []
    with pytest.warns(imgrecon.Notice, match="estimated from the picture"):
        result = imgrecon.deblur(SHAKEN, progress=shares.append)
    np.testing.assert_array_equal(result.image, blind.image)
    assert imgrecon.metrics.isnr(SHARP, SHAKEN, result.image) > 2
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert len({share for share in shares if share < 0.7}) > 3


def test_progress_can_cancel_the_estimate():
    def cancel(share):
        if share > 0:
            raise InterruptedError(share)

    with pytest.raises(InterruptedError) as caught:
        imgrecon.deblur(SHAKEN, progress=cancel)
    assert caught.value.args[0] < 0.7


@pytest.mark.parametrize("suffix", [".png", ".zarr"])
def test_the_command_needs_no_psf(blind, tmp_path, capsys, suffix):
    source, target = (tmp_path / f"{name}{suffix}" for name in ("in", "out"))
    io.write(source, SHAKEN)
    assert main(["deblur", str(source), "-o", str(target)]) == 0
    assert "give it with --psf" in capsys.readouterr().err
    np.testing.assert_array_equal(io.read(target).image, blind.image)


def test_a_stack_is_told_that_the_estimate_is_flat(tmp_path):
    io.write(tmp_path / "in.tif", io.Picture(np.stack([SHAKEN[:64, :64]] * 2), axes="ZYX"))
    with pytest.warns(imgrecon.Notice) as notices:
        imgrecon.deblur_file(tmp_path / "in.tif", tmp_path / "out.tif")
    assert any("psf='widefield'" in str(notice.message) for notice in notices)


def test_a_lazy_call_asks_for_a_known_psf():
    with pytest.raises(ValueError, match="must be estimated before"):
        imgrecon.dask.deblur(da.from_array(SHAKEN), None)
