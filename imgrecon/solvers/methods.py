"""The table of solvers, by the names that `method` takes."""

from imgrecon.solvers.base import Solver
from imgrecon.solvers.fbf import SpectralSolver
from imgrecon.solvers.plain import PlainSolver
from imgrecon.solvers.richardson_lucy import RichardsonLucySolver

METHODS: dict[str, type[Solver]] = {
    "fbf": SpectralSolver,
    "fbf-plain": PlainSolver,
    "richardson-lucy": RichardsonLucySolver,
}
