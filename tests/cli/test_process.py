"""What only a process of its own can show: its imports, its signals and its terminal."""

import os
import signal
import subprocess
import sys
import time

import pytest

import imgrecon
from imgrecon import io

JOB = "deblur in.png -o out.png --psf disk:radius=2 --weight 1e-3"
ENDLESS = "--psf disk:radius=2 --weight 1e-3 --tol 0 --max-iter 1e9"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def command(line, setup="pass"):
    program = f"import sys; {setup}; from imgrecon.cli import main; sys.exit(main())"
    return [sys.executable, "-c", program, *line.split()]


def imports_of(line):
    setup = "import atexit; atexit.register(lambda: print(*sys.modules))"
    done = subprocess.run(command(line, setup), capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def test_the_module_runs_as_the_command():
    printed = subprocess.check_output([sys.executable, "-m", "imgrecon", "--version"], text=True)
    assert printed == f"imgrecon {imgrecon.__version__}\n"


@pytest.mark.parametrize("words", ["", "deblur", "blur", "demo", "psf", "psf make", "psf beads"])
def test_help(run, words):
    ran = run(f"{words} --help")
    assert (ran.status, ran.out.startswith(f"usage: imgrecon {words}")) == (0, True)


def test_start_up_imports_only_what_it_needs(blurred):
    assert "numpy" not in imports_of("deblur --help")
    heavy = {"rich", "matplotlib", "skimage", "tifffile", "dask", "zarr", "PIL"}
    heavy |= {"scipy.fft", "scipy.linalg", "scipy.ndimage"}
    assert not heavy & imports_of(JOB)


def test_only_a_run_that_compiles_says_so(run, blurred, tmp_path):
    line = command("blur in.png -o out.png --psf gaussian:sigma=1")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run(line, env=environment, capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    )
    assert (first.count("compiling"), second) == (1, "")


def test_a_first_run_shows_no_share_while_it_compiles(blurred, tmp_path):
    line = command(JOB, "from imgrecon.cli import _progress; _progress.LINE_EVERY = 0.3")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with subprocess.Popen(line, env=environment, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "for this machine" in line)
        following = [next(process.stderr) for _ in range(3)]
        process.kill()
    assert all("still compiling the kernels after" in line for line in following[1:])


@posix
@pytest.mark.parametrize("words", ["in.png truth.png -o out", "in.zarr -o out.zarr"])
def test_ctrl_c_leaves_nothing(blurred, tmp_path, words):
    io.write("in.zarr", blurred)
    before = set(tmp_path.rglob("*")) | {tmp_path / "out"}
    setup = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from imgrecon.cli import _progress; _progress.LINE_EVERY = 1"
    )
    line = command(f"deblur {words} {ENDLESS}", setup)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if "% after" in line)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert process.stderr.read().endswith("imgrecon: interrupted\n")
        finally:
            process.kill()
    assert set(tmp_path.rglob("*")) <= before


@posix
@pytest.mark.parametrize("words", ["in.png -o out.png", "in.zarr -o out.zarr --tile 24"])
def test_ctrl_c_while_compiling_leaves_nothing(blurred, tmp_path, tmp_path_factory, words):
    io.write("in.zarr", blurred)
    before, cache = set(tmp_path.rglob("*")), tmp_path_factory.mktemp("cache")
    setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    line = command(f"deblur {words} {ENDLESS} --workers 2", setup)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            next(line for line in process.stderr if "compiling" in line)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert process.stderr.read() == "imgrecon: interrupted\n"
        finally:
            process.kill()
    assert set(tmp_path.rglob("*")) == before
    assert len(list(cache.rglob("*.nbc"))) < 3  # it did not compile the rest first


@posix
def test_ctrl_c_that_lands_in_a_callback_is_not_lost(blurred):
    setup = (
        "import ctypes, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from imgrecon.cli import _tasks; plan = _tasks.plan; "
        "callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT)); "
        "_tasks.plan = lambda *arguments: callback() or plan(*arguments)"
    )
    done = subprocess.run(command(JOB, setup), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "imgrecon: interrupted\n")
    assert not os.path.exists("out.png")


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_while_writing_keeps_the_old_file(blurred, tmp_path, name):
    (tmp_path / "out.png").write_bytes(b"old")
    before = set(tmp_path.iterdir())
    setup = (
        f"import os, signal, time; signal.signal(signal.{name}, signal.default_int_handler); "
        "from imgrecon.io.formats import png; write = png.write; "
        f"png.write = lambda *a: (write(*a), os.kill(os.getpid(), signal.{name}), time.sleep(2))"
    )
    assert subprocess.run(command(JOB, setup), capture_output=True).returncode == 130
    assert (tmp_path / "out.png").read_bytes() == b"old"
    assert set(tmp_path.iterdir()) == before


@posix
def test_a_terminal_gets_a_bar_and_its_cursor_back(blurred):
    os.rename("in.png", "[red]in.png")
    ours, theirs = os.openpty()
    line = command(f"deblur [red]in.png -o out.png {ENDLESS}")
    environment = os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}
    with subprocess.Popen(line, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown, deadline = b"", time.monotonic() + 120
        try:
            while b"deblurring [red]in.png" not in shown and time.monotonic() < deadline:
                shown += os.read(ours, 4096)
            process.terminate()
            while b"interrupted" not in shown:
                shown += os.read(ours, 4096)
        finally:
            process.kill()
            os.close(ours)
    assert b"deblurring [red]in.png" in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")
