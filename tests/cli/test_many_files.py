import os
import shutil
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from imgrecon import io
from imgrecon.api.files.batch import Batch, Cancelled

FLAGS = "--psf disk:radius=2 --weight 1e-3 --max-iter 5"
NAMES = ["a [1].PNG", "b.png", "снимок.png"]


@pytest.fixture
def folder(blurred):
    os.mkdir("many")
    for shift, name in enumerate(NAMES):
        io.write(f"many/{name}", np.roll(blurred, shift))
    Path("many/.hidden.png").touch()
    Path("many/notes.txt").touch()


def test_a_bad_file_does_not_stop_the_rest_and_the_run_resumes(run, folder):
    Path("many/bad.png").write_bytes(Path("in.png").read_bytes()[:90])
    ran = run(f"deblur many absent*.tif -o new/out {FLAGS} --json")
    assert ran.status == 1
    assert [r["status"] for r in ran.records] == ["max_iter"] * 2 + ["failed", "max_iter", "failed"]
    assert ran.records[2]["error"].count("bad.png") == 1
    assert sorted(os.listdir("new/out")) == NAMES

    shutil.copy("in.png", "many/bad.png")
    Path("new/out/b.png").write_text("kept")
    ran = run(f"deblur many -o new/out {FLAGS} --json --skip-existing")
    assert ran.status == 0
    assert [r["status"] for r in ran.records] == ["skipped", "skipped", "max_iter", "skipped"]
    assert Path("new/out/b.png").read_text() == "kept"


def test_results_do_not_depend_on_the_workers(run, folder):
    for workers in (1, 3):
        run(f"deblur many/*.png -o {workers} --format npy {FLAGS} --workers {workers}")
    assert sorted(os.listdir("3")) == ["b.npy", "снимок.npy"]
    for name in os.listdir("3"):
        np.testing.assert_array_equal(np.load(f"1/{name}"), np.load(f"3/{name}"))


def test_truths_and_psfs_lie_in_folders(run, folder):
    shutil.copytree("many", "truths")
    ran = run(f"deblur many -o out {FLAGS} --truth truths --save-psf psfs --json")
    assert [record["isnr"] for record in ran.records] == [None] * 3  # -inf: the input was exact
    assert sorted(os.listdir("psfs")) == [f"{name}.psf.npy" for name in NAMES]


def test_each_notice_names_its_own_file(run, blurred):
    for count in range(1, 7):
        image = blurred / 255
        image[0, :count] = np.nan
        np.save(f"{count}.npy", image)
    ran = run(f"deblur ?.npy -o out {FLAGS} --workers 3 --quiet")
    assert ran.out == ""
    said = sorted(line.split(" values")[0] for line in ran.err.splitlines())
    assert said == [f"imgrecon: notice: {count}.npy: {count}" for count in range(1, 7)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("many -o one.png", "one file for many"),
        ("many -o many", "also an input"),
        ("in.png in.tif -o out --format npy", "two results"),
        ("many -o out --truth truth.png", "--truth is a folder"),
    ],
)
def test_clashes_are_refused(run, folder, words, cause):
    shutil.copy("in.png", "in.tif")
    ran = run(f"deblur {words} {FLAGS}")
    assert (ran.status, cause in ran.err, os.path.exists("out")) == (2, True, False)


def test_equal_names_keep_their_folders(run, blurred):
    names = ["A/1/x.png", "A/2/x.png", "B/1/x.png", "y.png"]
    for flipped, name in zip([(), 0, 1, (0, 1)], names, strict=True):
        for root, image in (("days", blurred), ("truths", io.read("truth.png").image)):
            Path(root, name).parent.mkdir(parents=True, exist_ok=True)
            io.write(Path(root, name), np.flip(image, flipped))
    ran = run(f"deblur days/**/*.png -o out {FLAGS} --truth truths --save-psf psfs --json")
    assert [Path(record["output"]) for record in ran.records] == [Path("out", n) for n in names]
    assert min(record["isnr"] for record in ran.records) > 0
    assert all(Path("psfs", f"{name}.psf.npy").exists() for name in names)


def test_the_wells_of_a_plate(run, blurred):
    for well in (1, 2):
        os.makedirs(f"plate/A/{well}")
        io.write("field.ome.zarr", io.Picture(blurred // well, voxel_size={"Y": 2, "X": 2}))
        os.rename("field.ome.zarr", f"plate/A/{well}/0")
    assert run(f"deblur plate/A/*/0 -o out {FLAGS}").status == 0
    for well in (1, 2):
        result = io.read(f"out/{well}/0.zarr")
        assert result.image.mean() == pytest.approx(blurred.mean() / well, abs=1)
        assert result.spacing == (2, 2)


def test_a_well_is_not_taken_for_a_folder(run, blurred):
    io.write("field.ome.zarr", blurred)
    shutil.copytree("field.ome.zarr", "plate/A/1/0")
    before = sorted(os.listdir("plate/A/1/0"))
    ran = run(f"deblur field.ome.zarr -o plate/A/1/0 {FLAGS}")
    assert (ran.status, sorted(os.listdir("plate/A/1/0"))) == (2, before)
    assert "is a Zarr store" in ran.err


def test_a_name_cannot_steer_the_terminal(run):
    ran = run(f"deblur -o out.png {FLAGS}", "\x1bc\n.png")
    assert ran.err == "imgrecon: error: \\x1bc\\n.png: no such file; check the name\n"


def test_a_large_file_waits_for_all_cores():
    batch, taken = Batch(cores=4, files=9), []
    large = threading.Thread(target=lambda: taken.append(batch.take_cores(10**8, ExitStack())))
    with ExitStack() as small:
        taken.append(batch.take_cores(100, small))
        large.start()
        large.join(0.05)
        assert taken == [1]
    large.join()
    assert taken == [1, 4]
    batch.cancel()
    with pytest.raises(Cancelled):
        batch.take_cores(100, ExitStack())
