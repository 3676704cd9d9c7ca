"""The kernels in a host program: under threads, after a fork, and without a cache."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import imgrecon
from imgrecon_kernels.lanes import LANES


def restore(seed, side=64):
    image = np.random.default_rng(seed).random((side, side), np.float32)
    return imgrecon.deblur(image, "disk:radius=2", weight=0.01, max_iter=8, workers=2).image


def python(code, **variables):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_many_threads_at_once():
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(restore, range(12)))
    assert_array_equal(together, [restore(seed) for seed in range(12)])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_forked_after_a_threaded_solve():
    parent = restore(0, 600)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: sys.exit(not np.array_equal(restore(0, 600), parent)))
    child.start()
    child.join(120)
    assert child.exitcode == 0


def test_kernels_run_where_no_cache_folder_is_writable():
    code = """
import tempfile, numba, numpy
def refuse(*args, **kwargs): raise PermissionError
tempfile.TemporaryFile = refuse  # how numba probes a folder; root could write anywhere
from imgrecon_kernels import gradient
print(gradient.project(numpy.array([[3.0], [4.0]]))[1, 0], gradient._project.stats.cache_path)
"""
    assert python(code) == ["0.8", "None"]


def test_vectors_of_the_other_width_give_the_same_picture(tmp_path):
    """The features are feigned only while the width is chosen, so any processor runs the code."""
    other, features = (8, "") if LANES == 16 else (16, "+avx512f")
    image = np.random.default_rng(0).random((45, 70), np.float32)
    image[:, 20:23] = np.nan
    np.save(tmp_path / "in.npy", image)
    code = f"""
import numba, numpy
given, numba.config.CPU_FEATURES = numba.config.CPU_FEATURES, {features!r}
from imgrecon_kernels.lanes import LANES
numba.config.CPU_FEATURES = given
import imgrecon
image = numpy.load({str(tmp_path / "in.npy")!r})
print(LANES, *imgrecon.deblur(image, "disk:radius=2", weight=0.01, max_iter=5).image.ravel())
"""
    lanes, *pixels = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    with pytest.warns(imgrecon.Notice):
        own = imgrecon.deblur(image, "disk:radius=2", weight=0.01, max_iter=5).image
    assert int(lanes) == other
    np.testing.assert_allclose(np.array(pixels, float), own.ravel(), atol=1e-4)


def test_a_second_process_compiles_nothing():
    code = """
import numpy, imgrecon
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    imgrecon.deblur(numpy.eye(20), "box:size=3")
print(len(recorder.buffer))
"""
    python(code)
    assert python(code) == ["0"]


def test_importing_the_package_is_light():
    assert python("import imgrecon, sys; print('numba' in sys.modules)") == ["False"]


def test_steps_allocate_no_arrays():
    code = """
import tracemalloc, numpy
from imgrecon.solvers.fbf import begin
from imgrecon.model.problem import Problem
from imgrecon.model import box, priors
model = {"box": box.Box(low=0.0), "prior": priors.PRIORS["tv2"]}
data = numpy.random.default_rng(0).random((1, 1, 200, 200), "f4")
problem = Problem(data, numpy.ones((1, 1, 3, 3)) / 9, "unknown", **model)
solve = begin(problem, 0.01)
solve.step(0.01)
tracemalloc.start()
solve.step(0.01)
print(tracemalloc.get_traced_memory()[1] / data.nbytes)
"""
    # numba's own allocations go through Python's traced allocator too.
    assert float(python(code)[0]) < 0.05


def test_a_disabled_compiler_is_named():
    code = """
import numpy, imgrecon
for call in (imgrecon.deblur, imgrecon.blur):
    try:
        call(numpy.eye(20), "box:size=3")
    except ValueError as error:
        print(str(error).split()[0])
"""
    assert python(code, NUMBA_DISABLE_JIT="1") == ["NUMBA_DISABLE_JIT"] * 2
