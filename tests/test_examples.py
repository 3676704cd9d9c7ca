"""Each example runs, draws its plot, and reaches the figure that it is there to show."""

import re
import runpy
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image

import imgrecon

EXAMPLES = Path(__file__).parents[1] / "examples"

# Example → label of a printed figure → its range.
EXPECTED = {
    "comonotone": {"comonotone iterations, β = 9": (50, 52)},
    "fourier": {"PSNR": (40, np.inf)},
    "inpainting": {"PSNR": (25, np.inf)},
    "least_norm": {
        "FBF, skew, ε₀ = 0.01": (0, 0.1),
        "FB, skew, ε₀ = 0.01": (1, 2),
        "FB, no Tikhonov term": (0.6, 0.7),
    },
    "newton": {"Newton, h = 1.485": (40, 40), "classical": (69, 69)},
    "paper_deblurring": {
        "camera, ISNR with beta0 = 1": (-5.96, -5.86),
        "camera, ISNR with beta0 = 1000": (3.08, 3.18),
        "astronaut, ISNR with beta0 = 1000": (2, np.inf),
    },
    "tomography": {"PSNR": (35, np.inf), "filtered back-projection": (10, 25)},
    "two_blocks": {"Example 1, λ = 0.5": (0.2222, 0.2223)},
}


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, "-o", str(tmp_path)])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        with Image.open(tmp_path / f"{name}.png") as plot:
            assert np.asarray(plot).std() > 10
        lines = (line.partition(": ") for line in capsys.readouterr().out.splitlines())
        figures = {label: float(rest.strip("[ ").split()[0]) for label, _, rest in lines if rest}
        return figures, variables

    return run


@pytest.mark.filterwarnings("error::imgrecon.Notice")
@pytest.mark.parametrize("page", ["splitting.md", "reconstruct.md", "automatic.md"])
def test_the_code_in_the_docs_prints_what_it_says(page, capsys):
    text = (EXAMPLES.parent / "docs" / page).read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised


def test_no_example_is_left_out():
    assert {path.stem for path in EXAMPLES.glob("[!_]*.py")} == {
        *EXPECTED,
        "paper_iteration",
        "sparse_control",
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_example(name, run_example):
    figures, _ = run_example(name)
    for label, (low, high) in EXPECTED[name].items():
        assert low <= figures[label] <= high, label


def test_the_written_out_iteration_is_fbf_plain(run_example):
    figures, v = run_example("paper_iteration")
    settings = {"boundary": "reflect", "bounds": (0, 1), "max_iter": 100, "precision": "double"}
    fused = imgrecon.deblur(
        v["blurred"], "gaussian:sigma=4,size=9", method="fbf-plain", truth=v["truth"], **settings
    )
    np.testing.assert_allclose(v["restored"], fused.image, atol=1e-12, rtol=0)
    np.testing.assert_allclose(v["gains"], fused.history["isnr"], atol=1e-9)
    assert figures["ISNR"] == pytest.approx(3.13, abs=0.05)


def test_sparse_control_agrees_with_cvxpy(run_example):
    figures, v = run_example("sparse_control")
    u = cp.Variable(v["N"])
    tracking = cp.sum_squares(v["G"] @ u + v["Z0"]) / 2
    cost = v["DT"] * (tracking + v["A1"] * cp.sum_squares(u) + v["A2"] * cp.norm1(u))
    least = cp.Problem(cp.Minimize(cost), [cp.abs(u) <= 1]).solve(cp.CLARABEL)
    assert figures["cost"] == pytest.approx(least, rel=0.01)
    assert figures["violation"] < 1e-3
    assert abs(v["x"][: v["N"]]).max() <= 1
