import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imgrecon
from imgrecon import fitted
from imgrecon.common.threads import SERIAL
from imgrecon.fitted.network import evaluate
from imgrecon.solvers.learned.stages import correction
from imgrecon.solvers.learned.start import Start

torch = pytest.importorskip("torch", reason="fitting needs the extra 'training'")

from training import known_labels, network  # noqa: E402
from training.__main__ import FITS, main  # noqa: E402
from training.prior import descent, examples  # noqa: E402
from training.prior.network import Inputs, Network  # noqa: E402
from training.simulator import Photos  # noqa: E402
from training.simulator.mixture import FOR_THE_PRIOR, PRIOR_SIDE, Mixture, Part  # noqa: E402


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
    small = {
        "VERDICT": "grey undamaged exact_psf eight_bits photo disk hardly_any",
        "STEPS": "grey cells photon_counts disk",
    }
    for name, kinds in small.items():
        monkeypatch.setattr(f"training.__main__.FOR_THE_{name}", [Part(20, kinds, 64)])
    monkeypatch.setattr("training.__main__.FOR_THE_PRIOR", [Part(4, "photo", PRIOR_SIDE)])
    files = ["--output", str(tmp_path), "--labels", str(tmp_path / "labels.npz")]
    files += ["--checkpoint", str(tmp_path / "prior.pt")]
    main(["--share", "0.5", "--steps", "192", "--prior-steps", "2", "--workers", "1", *files])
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


@pytest.fixture(scope="module")
def pictures():
    """One grey example for the prior, and one in colour."""
    cases = Mixture(Photos.held_out(None), FOR_THE_PRIOR[:3:2])
    made = [examples.example(cases, seed) for seed in cases.seeds(0.002)]
    return list({each.planes.shape[1]: each for each in made if each}.values())


def test_the_package_runs_the_prior_as_torch_does(pictures):
    network = Network()
    network.load_state_dict({k: torch.tensor(own) for k, own in fitted.load("prior").items()})
    assert len(pictures) == 2
    for planes, psf, alpha, _ in pictures:
        start = Start(*planes[:3], np.fft.fftshift(psf)[None, None].astype(float), alpha, (0, 0))
        found = correction(start, (0, 0, PRIOR_SIDE, PRIOR_SIDE), SERIAL)
        response = torch.fft.rfft2(torch.tensor(psf)[None, None])
        inputs = Inputs(*torch.tensor(planes[:3, None]), response, torch.full((1,) * 4, alpha))
        wanted = network(inputs)[-1][0].detach().numpy() - start.scene
        assert np.linalg.norm(found - wanted) < 0.005 * np.linalg.norm(wanted)


def test_an_interrupted_training_resumes_to_the_same_weights(pictures, tmp_path, monkeypatch):
    def interrupt(*words, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(descent, "_SAVED_EVERY", 2)
    whole, _ = descent.trained(pictures, 3, tmp_path / "whole.pt")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("builtins.print", interrupt)
        descent.trained(pictures, 3, tmp_path / "cut.pt")
    with pytest.raises(ValueError, match="other cases or steps"):
        descent.trained(pictures, 4, tmp_path / "cut.pt")
    resumed, _ = descent.trained(pictures, 3, tmp_path / "cut.pt")
    assert whole["last"].any()
    for name, own in whole.items():
        assert_allclose(resumed[name], own, rtol=2e-3, atol=1e-6)
