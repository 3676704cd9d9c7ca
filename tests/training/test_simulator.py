from itertools import chain

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from training.labels import GRID, climb, tabulated
from training.simulator import Photos, Simulator
from training.simulator.blurs import BLURS, ERRORS
from training.simulator.damage import DAMAGE
from training.simulator.kinds import Kinds, weighted_draw
from training.simulator.scenes import SCENES
from training.simulator.sensors import SENSORS

PHOTOS = Photos.held_out(None)
EVERY_KIND = [
    (table.name, name, form)
    for table in (SCENES, BLURS, ERRORS, SENSORS, DAMAGE)
    for name, kind in table.kinds.items()
    for form in kind.forms
    if name != "estimated_psf" or form == "grey"
]


@pytest.mark.parametrize(("table", "name", "form"), EVERY_KIND)
def test_each_kind_makes_a_case(table, name, form):
    case = Simulator(PHOTOS, [name, form], side=48)(3)
    assert (case.kinds[table], case.kinds["form"]) == (name, form)
    assert case.image.shape == case.truth.shape == case.clean.shape
    assert case.psf.sum() == pytest.approx(1)
    assert case.score(case.truth) > case.score(case.image) > -40


def test_a_seed_gives_one_case():
    first, again, other = (Simulator(PHOTOS, ["grey"], side=40)(seed) for seed in (5, 5, 6))
    assert_array_equal(first.image, again.image)
    assert not np.array_equal(first.image, other.image)


@pytest.mark.parametrize("seed", range(4))
def test_without_noise_the_image_is_the_truth_convolved(seed):
    case = Simulator(
        PHOTOS, ["grey", "photo", "shake", "exact_psf", "noise_free", "undamaged"], 64
    )(seed)
    inner = tuple(slice(side // 2, -(side // 2)) for side in case.psf.shape)
    assert_allclose(case.image[inner], signal.convolve(case.truth, case.psf, "valid"), atol=1e-6)


def test_kinds_come_by_their_shares_and_a_new_one_changes_only_its_own_cases():
    before = [weighted_draw(seed, "test", {"a": 1, "b": 3}) for seed in range(1000)]
    after = [weighted_draw(seed, "test", {"a": 1, "b": 3, "new": 1}) for seed in range(1000)]
    assert before.count("b") == pytest.approx(750, abs=45)
    assert {new for old, new in zip(before, after, strict=True) if new != old} == {"new"}


def test_what_is_held_out_is_drawn_only_by_name():
    table = Kinds("test")
    table.add(1)(min)
    table.add(100, held_out=True)(max)
    assert {table.draw(seed, "grey") for seed in range(20)} == {"min"}
    assert table.draw(0, "grey", ["max"]) == "max"


def test_no_photo_is_both_fitted_and_reported():
    assert not {*chain(*Photos.for_fitting(None))} & {*chain(*PHOTOS)}


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="no kind 'jpg'"):
        Simulator(PHOTOS, ["jpg"])


@pytest.mark.parametrize("start", [-6, -2, 1])
def test_the_search_finds_the_peak_of_a_curve(start):
    found = climb(lambda decades: -3 * (decades + 3.1) ** 2, start)
    curve = tabulated(np.array(list(found)), np.array(list(found.values())))
    assert GRID[curve.argmax()] == pytest.approx(-3.1, abs=0.06)
    assert len(found) < 12
