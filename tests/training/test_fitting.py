import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imgrecon
from imgrecon import fitted
from imgrecon.fitted.network import evaluate

torch = pytest.importorskip("torch", reason="fitting needs the extra 'training'")

from training import known_labels, network  # noqa: E402
from training.__main__ import FITS, main  # noqa: E402
from training.simulator.mixture import Part  # noqa: E402


def test_the_package_runs_a_network_as_torch_does():
    rng = np.random.default_rng(0)
    features, rows = rng.normal(3, 2, (200, 7)), rng.normal(size=(200, 2, 3))
    wanted = torch.tensor(np.abs(features[:, :1] - 3) + rows[..., 0], dtype=torch.float32)

    def error(outputs, cases):
        return (outputs[..., 0] - wanted[cases]).square().mean()

    ensemble, out_of_fold = network.fitted(features, rows, error, 16, [0.0], 400)
    assert np.std(out_of_fold[..., 0] - wanted.numpy()) < 0.3 * wanted.std()

    numbers = {name: own.astype(float) for name, own in ensemble.arrays("test").items()}
    wild = 10 * features[:1]
    inputs = ensemble.standardised(wild), torch.tensor(rows[:1], dtype=torch.float32)
    twin = ensemble(*(own.expand(network.MEMBERS, *own.shape) for own in inputs)).mean(0)[0]
    assert_allclose(evaluate(numbers, "test", wild[0], rows[0]), twin.detach(), atol=0.01)


def test_the_command_fits_numbers_that_the_package_can_use(tmp_path, monkeypatch, scene):
    few = [Part(20, "grey photo gaussian floats undamaged exact_psf wrong_size", side=64)] * 2
    for name in ("FOR_THE_WEIGHT", "FOR_THE_STOP"):
        monkeypatch.setattr(f"training.__main__.{name}", few)
    files = ["--output", str(tmp_path), "--labels", str(tmp_path / "labels.npz")]
    main(["--share", "0.5", "--steps", "48", "--workers", "1", *files])
    new = {}
    for name in FITS:
        with np.load(tmp_path / f"{name}.npz") as file:
            new[name] = {key: file[key].astype(float) for key in file}
        shapes = [
            {n: own.shape for n, own in each.items()} for each in (new[name], fitted.load(name))
        ]
        assert shapes[0] == shapes[1]
        assert all(np.isfinite(own).all() for own in new[name].values())

    _, psf, blurred = scene
    before = imgrecon.deblur(blurred, psf).weight
    monkeypatch.setattr(fitted, "load", new.get)
    assert 0 < imgrecon.deblur(blurred, psf).weight != before


def test_labels_outlast_a_run_that_is_interrupted(tmp_path):
    file, curves = tmp_path / "labels.npz", {"a": np.ones((2, 3)), "b-true": np.eye(2)}
    for name, curve in curves.items():
        with contextlib.suppress(KeyboardInterrupt), known_labels.unpacked(file) as folder:
            np.save(folder / name, curve)
            raise KeyboardInterrupt
    with known_labels.unpacked(file) as folder:
        for name, curve in curves.items():
            assert_allclose(np.load(folder / f"{name}.npy"), curve)
