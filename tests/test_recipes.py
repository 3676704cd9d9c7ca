"""Runs the code of docs/recipes.md and docs/python.md as it stands there, on files made here."""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
import zarr
from distributed import LocalCluster
from skimage import data, restoration

import imgrecon
from imgrecon.cli import main
from imgrecon.metrics import isnr

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "recipes.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
SCIKIT_IMAGE, BATCH, XARRAY, TORCH_BATCH, BM3D, TORCH, DASK, CLUSTER = BLOCKS
COMMAND, COMMAND_ON_CLUSTER = re.findall(r"```sh\nimgrecon (.*?)\n```", PAGE, re.DOTALL)
GREY, COLOUR = data.camera()[80:200, 100:400], data.astronaut()[80:160, 180:260]


def blurred(truth):
    return imgrecon.blur(truth, "disk:radius=3", noise_level=0.005, seed=0)


def run(code):
    names = {"__name__": "__main__"}
    exec(code, names)
    return names


def gain_of_store():
    return isnr(GREY, blurred(GREY), zarr.open_array("sharp.zarr")[...])


@pytest.fixture(autouse=True)
def in_a_folder_with_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array(tmp_path / "blurred.zarr", data=blurred(GREY), chunks=(64, 64))


def test_scikit_image():
    names = run(SCIKIT_IMAGE)
    assert isnr(data.coins(), names["blurred"], names["result"].image) > 2
    assert names["labels"].max() >= 24


def test_batch(capsys):
    Path("photos").mkdir()
    Path("photos/broken.png").write_bytes(b"")
    truths = {"grey.png": GREY, "colour.png": COLOUR}
    for name, truth in truths.items():
        imgrecon.io.write(f"photos/{name}", blurred(truth))
    run(BATCH)
    assert "broken.png" in capsys.readouterr().out
    for name, truth in truths.items():
        assert isnr(truth, blurred(truth), imgrecon.io.read(f"sharp/{name}").image) > 2


def test_xarray():
    names = run(XARRAY)
    stack, sharp = names["stack"], names["sharp"]
    assert (sharp.dims, sharp.name) == (stack.dims, "cells")
    assert sharp.z.equals(stack.z)
    assert sharp.std() < stack.std() / 2
    assert names["lazy"].chunks is not None
    assert abs(names["lazy"] - sharp).max().compute() < 1e-3


def test_a_torch_batch():
    pytest.importorskip("torch")
    names = run(TORCH_BATCH)
    for truth, given, sharp in zip(names["photos"], names["blurred"], names["sharp"], strict=True):
        assert isnr(truth / 255, given / 255, sharp.permute(1, 2, 0)) > 2


def test_a_denoiser_gets_the_units_that_the_recipe_expects(monkeypatch):
    def bm3d(image, sigma):  # a stand-in with its interface; the real one is not free
        assert 0.5 < image.max() < 1.5
        assert 0 < sigma < 0.3
        return restoration.denoise_tv_chambolle(image, weight=sigma / 2)

    monkeypatch.setitem(sys.modules, "bm3d", SimpleNamespace(bm3d=bm3d))
    names = run(BM3D)
    assert isnr(data.camera()[64:192, 192:320], names["blurred"], names["result"].image) > 2


def test_a_pytorch_model():
    torch = pytest.importorskip("torch")

    def model(batch):
        assert batch.shape == (1, 2, 120, 304)
        return torch.nn.functional.avg_pool2d(batch[:, :1], 1)

    names = {"imgrecon": imgrecon, "blurred": blurred(GREY), "model": model}
    exec(TORCH, names)
    assert abs(names["denoise"](GREY, 3) - GREY).max() < 1e-3


def test_dask():
    run(DASK)
    assert gain_of_store() > 2


def test_cluster():
    Path("recipe.py").write_text(CLUSTER, encoding="utf-8")
    subprocess.run([sys.executable, "recipe.py"], check=True)
    assert gain_of_store() > 2


def test_command():
    assert main(shlex.split(COMMAND)) == 0
    assert gain_of_store() > 2


def test_command_on_a_cluster():
    here = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    # A worker in this process makes its client the default one, so the setting is put back.
    with dask.config.set(scheduler=None), LocalCluster(n_workers=1, **here) as cluster:
        command = COMMAND_ON_CLUSTER.replace("tcp://SCHEDULER:8786", cluster.scheduler_address)
        assert main(shlex.split(command)) == 0
    assert gain_of_store() > 2


def test_the_python_page():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    names = run("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    assert names["result"].iterations == 20
    assert isnr(names["truth"], names["blurred"], names["result"].image) > 0
