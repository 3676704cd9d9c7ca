"""Collects each benchmark's ratio, and prints it beside its target at the end."""

import pytest

_LINES: list[str] = []


@pytest.fixture
def report(benchmark):
    def add(what, figure, most=None, least=None):
        benchmark.extra_info[what] = figure
        target, met = "", True
        if most is not None:
            target, met = f"at most {most:g}", figure <= most
        elif least is not None:
            target, met = f"at least {least:g}", figure >= least
        _LINES.append(f"{what:66} {figure:8.2f}  {target}{'' if met else '  MISSED'}")

    return add


def pytest_terminal_summary(terminalreporter):
    if _LINES:
        terminalreporter.section("ratios")
        for line in _LINES:
            terminalreporter.line(line)
