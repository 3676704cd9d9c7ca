"""`prior="learned"`: a few steps of TV, finished by a small network. See docs/learned.md."""

from imgrecon.solvers.learned.solver import LearnedSolver

__all__ = ["LearnedSolver"]
