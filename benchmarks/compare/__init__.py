"""imgrecon beside other TV solvers: ``python -m benchmarks.compare``. See docs/comparison.md."""

from benchmarks.compare.solver import Solver, stepwise

__all__ = ["Solver", "stepwise"]
