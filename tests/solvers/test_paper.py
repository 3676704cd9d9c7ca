"""The paper's experiment, and what a run reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import imgrecon
from benchmarks.problems import JOBS
from imgrecon.metrics import isnr
from imgrecon.splitting import PowerSchedule


@pytest.fixture(scope="module")
def job():
    return JOBS["paper"].problem(boundary="reflect")


def run(job, **settings):
    return imgrecon.deblur(job.blurred, job.psf, boundary="reflect", truth=job.truth, **settings)


@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_fbf_is_there_within_ten_steps_and_stops_by_itself(job, bounds):
    result = run(job, weight=job.weight, bounds=bounds)
    assert result.history["isnr"][5:10].min() >= 8.38
    assert (result.status, result.iterations < 80) == ("converged", True)
    assert isnr(job.truth, job.blurred, result.image) == pytest.approx(8.48, abs=0.05)


@pytest.mark.parametrize(
    ("beta0", "wanted"), [(1, [-5.91, -2.67, -1.53]), (1000, [3.13, 5.56, 6.07])]
)
def test_fbf_plain_gives_the_reference_figures(job, beta0, wanted):
    found = []

    def watch(step):
        if step.iteration in (100, 1000, 3000):
            found.append(isnr(job.truth, job.blurred, step.image))

    settings = {"boundary": "reflect", "bounds": (0, 1), "max_iter": 3000, "callback": watch}
    schedule = PowerSchedule(1 / beta0, beta0, r=0.1, s=0.2)
    result = imgrecon.deblur(
        job.blurred, job.psf, method="fbf-plain", schedule=schedule, **settings
    )
    assert_allclose(found, wanted, atol=0.05)
    assert result.status == "max_iter"
    assert result.weight == pytest.approx(1 / schedule(3000)[1])


def test_the_history_has_one_true_value_for_each_step(job):
    result = run(job, weight=job.weight, max_iter=7)
    history, x = result.history, result.image
    assert {len(values) for values in history.values()} == {7}
    assert history["isnr"][-1] == pytest.approx(isnr(job.truth, job.blurred, x), abs=1e-4)
    misfit = imgrecon.blur(x, job.psf) - job.blurred
    assert history["residual"][-1] == pytest.approx(np.linalg.norm(misfit), rel=1e-3)
    tv = np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()
    assert history["tv"][-1] == pytest.approx(tv, rel=1e-4)
    assert history["epsilon"][0] > history["epsilon"][1] > history["epsilon"][-1] == 0
    assert history["beta"][0] < history["beta"][-1] == pytest.approx(1 / job.weight)


def test_watching_changes_nothing(scene):
    truth, psf, b = scene
    shares = []
    plain = imgrecon.deblur(b, psf)
    watched = imgrecon.deblur(b, psf, truth=truth, callback=id, progress=shares.append)
    assert_array_equal(watched, plain)
    assert plain.history == {}
    assert shares == sorted(shares)
    assert (shares[0] >= 0, shares[-1]) == (True, 1)


def test_a_callback_stops_a_run(scene):
    _, psf, b = scene
    stopped = imgrecon.deblur(b, psf, weight=1e-3, callback=lambda step: step.iteration == 3)
    capped = imgrecon.deblur(b, psf, weight=1e-3, max_iter=3)
    assert (stopped.status, stopped.iterations, capped.status) == ("stopped", 3, "max_iter")
    assert_array_equal(stopped, capped)


def test_an_error_in_progress_cancels_all_tiles(scene):
    calls = []

    def cancel(share):
        calls.append(share)
        raise InterruptedError

    with pytest.raises(InterruptedError):
        imgrecon.deblur(scene[2], scene[1], weight=1e-3, tile=10, workers=2, progress=cancel)
    assert len(calls) <= 2


def test_a_schedule_that_settles_ends_at_its_weight(scene):
    _, psf, b = scene
    own = imgrecon.deblur(b, psf, schedule=lambda k: (0, 2.0 ** min(k, 12)))
    capped = imgrecon.deblur(b, psf, schedule=lambda k: (0, k**4), weight=2**-12)
    wanted = imgrecon.deblur(b, psf, weight=2**-12)
    for result in (own, capped):
        assert (result.status, result.weight) == ("converged", 2**-12)
        assert imgrecon.metrics.psnr(wanted, result) > 55


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic"])
@pytest.mark.parametrize(
    ("psf", "noise", "weight"),
    [("gaussian:sigma=2", 0.003, 5e-5), ("motion:length=15,angle=40", 0.01, 8e-4)],
)
def test_the_default_stop_is_within_a_twentieth_of_a_decibel(camera, boundary, psf, noise, weight):
    truth = camera[20:150, 60:200]
    b = imgrecon.blur(truth, psf, boundary=boundary, noise_level=noise, seed=0)
    stopped = imgrecon.deblur(b, psf, weight=weight, boundary=boundary)
    settled = imgrecon.deblur(b, psf, weight=weight, boundary=boundary, tol=0, max_iter=1200)
    assert stopped.status == "converged"
    assert isnr(truth, b, stopped) == pytest.approx(isnr(truth, b, settled), abs=0.05)
