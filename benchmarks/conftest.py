"""Prints each benchmark's figures beside their targets at the end, and fails those that miss."""

import pytest

from benchmarks.targets import Targets

_TARGETS = Targets()


@pytest.fixture
def report(record_property):
    """Takes the arguments of `Targets.add`. `--junitxml` saves the figures."""

    def add(what, figure, most=None, least=None, known=None):
        record_property(what, figure)
        _TARGETS.add(what, figure, most, least, known)

    return add


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Judge after the test's end, so that a miss does not hide the figures that follow it."""
    earlier = len(_TARGETS.missed)
    result = yield
    if missed := _TARGETS.missed[earlier:]:
        pytest.fail("missed its target: " + "; ".join(missed), pytrace=False)
    return result


def pytest_terminal_summary(terminalreporter):
    if _TARGETS.figures:
        terminalreporter.section("figures and targets")
        for line in _TARGETS.lines():
            terminalreporter.line(line)
