"""The table of the solvers that are compared."""

from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from benchmarks.compare import libraries, periodic, unknown
from benchmarks.compare.solver import Run, Solver, Watch
from benchmarks.problems import Problem


def _whole_call(problem: Problem, workers: int, watch: Watch | None, **keywords: Any) -> ArrayLike:
    """The public call, so imgrecon's checks and its set-up count as part of the run."""
    import imgrecon

    if watch is not None:
        keywords["callback"] = lambda step: watch(step.iteration, step.image)
    return imgrecon.deblur(
        problem.blurred, problem.psf, weight=problem.weight, workers=workers, **keywords
    ).image


def _imgrecon_by_default(problem: Problem, workers: int) -> Run:
    return lambda steps, watch: _whole_call(problem, workers, watch)


def _imgrecon_periodic(problem: Problem, workers: int) -> Run:
    return lambda steps, watch: _whole_call(
        problem, workers, watch, boundary="periodic", max_iter=steps, tol=0
    )


def _imgrecon_richardson_lucy(problem: Problem, workers: int) -> Run:
    import imgrecon

    counts = problem.blurred.clip(0)
    keywords: dict[str, Any] = {"method": "richardson-lucy", "boundary": "periodic"}

    def run(steps: int, watch: Watch | None) -> ArrayLike:
        callback = watch and (lambda step: watch(step.iteration, step.image))
        own = {"max_iter": steps, "workers": workers, "callback": callback}
        return imgrecon.deblur(counts, problem.psf, **keywords | own).image

    return run


SOLVERS = {
    "unknown": {
        "imgrecon": Solver(_imgrecon_by_default, boundary="unknown", stops_itself=True),
        "numpy-admm": unknown.admm,
        "scico": unknown.scico,
        "pyproximal": unknown.pyproximal,
    },
    "periodic": {
        "imgrecon": Solver(_imgrecon_periodic),
        "numpy-admm": periodic.admm,
        "sporco": Solver(libraries.sporco, needs=("sporco",), iterates_like="numpy-admm"),
        "scico": libraries.scico,
        "pyproximal": libraries.pyproximal,
        "wiener": Solver(
            libraries.wiener, {"balance": [2.0**k for k in range(-20, 3)]}, baseline=True
        ),
        "richardson-lucy": Solver(libraries.richardson_lucy, baseline=True),
        "imgrecon-rl": Solver(_imgrecon_richardson_lucy, baseline=True),
    },
}
NAMES = list(SOLVERS["periodic"])


def find(name: str) -> dict[str, Solver]:
    """A built-in entry, or the user's own as ``module:attribute``, for each boundary it takes."""
    if name in NAMES:
        return {boundary: table[name] for boundary, table in SOLVERS.items() if name in table}
    module, colon, attribute = name.partition(":")
    if not (module and colon):
        raise ValueError(f"unknown solver {name!r}; use {', '.join(NAMES)} or module:attribute")
    try:
        solver = getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load the solver {name!r}: {error}") from None
    if not isinstance(solver, Solver):
        raise ValueError(f"{name} is not a Solver; decorate the generator with @stepwise()")
    return {solver.boundary: solver}
