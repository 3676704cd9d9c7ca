"""Figures beside their targets. A new miss, or a known one that got worse, gives exit status 1.

A script ends with ``sys.exit(targets.finish())``. Under pytest, the ``report`` fixture does this.

>>> targets = Targets()
>>> targets.add("time over the peer's", 0.4, most=0.3)
>>> targets.missed
["time over the peer's"]
"""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    value: float
    most: float | None
    least: float | None
    known: float | None

    @property
    def met(self) -> bool:
        """NaN, which stands for a measurement that failed, meets no target."""
        below = self.most is None or self.value <= self.most
        return below and (self.least is None or self.value >= self.least)

    @property
    def fails(self) -> bool:
        if self.met or self.known is None:
            return not self.met
        return not (self.value >= self.known if self.most is None else self.value <= self.known)

    def line(self, width: int) -> str:
        limits = {"at least": self.least, "at most": self.most}
        target = ", ".join(f"{side} {at:g}" for side, at in limits.items() if at is not None)
        verdict = "" if self.met else "MISSED"
        if verdict and self.known is not None:
            verdict = "MISSED, and beyond the known" if self.fails else "known miss, fails beyond"
            verdict += f" {self.known:g}"
        return f"{self.what:{width}} {self.value:10.4g}  {target}  {verdict}".rstrip()


class Targets:
    """Collects a benchmark's figures."""

    def __init__(self) -> None:
        self.figures: list[Figure] = []

    def add(
        self,
        what: str,
        figure: float,
        most: float | None = None,
        least: float | None = None,
        known: float | None = None,
    ) -> None:
        """Without `most` or `least`, the figure is only shown.

        `known` marks a target that is missed today, and is the worst figure that still passes.
        """
        self.figures.append(Figure(what, float(figure), most, least, known))

    def require(self, what: str, holds: bool) -> None:
        """A condition, shown as 1 where it holds."""
        self.add(what, bool(holds), least=1)

    @property
    def missed(self) -> list[str]:
        return [figure.what for figure in self.figures if figure.fails]

    def lines(self) -> list[str]:
        width = max((len(figure.what) for figure in self.figures), default=0)
        return [figure.line(width) for figure in self.figures]

    def finish(self) -> int:
        """Print every figure beside its target, and return the exit status."""
        print(*self.lines(), sep="\n")
        return 1 if self.missed else 0
