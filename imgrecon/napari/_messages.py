"""What the widget says of a result or an error."""

import traceback

from imgrecon.api.result import Result
from imgrecon.options import SWITCHES

_CHOSEN = ("prior", "noise", "white", *SWITCHES)
_USERS_ERRORS = (ValueError, TypeError, OSError, ImportError, FloatingPointError)


def summary(result: Result) -> str:
    if result.verdict is not None and not result.psf_used:
        sharp = result.verdict.outcome == "sharp"
        cause = "the picture looks sharp" if sharp else "no PSF explains the blur"
        done = f"It was only smoothed, with weight {result.weight:.3g}."
        return f"Not deblurred: {cause}. " + (done if result.weight else "No layer was added.")
    steps = f"{result.iterations} step" + "s" * (result.iterations != 1)
    if result.keywords.get("method") == "richardson-lucy":
        text = f"{steps} of Richardson-Lucy."
    else:
        ending = "converged in" if result.status == "converged" else "not converged after"
        text = f"Weight {result.weight:.3g}; {ending} {steps}."
    if fitted := ", ".join(f"{name} {value:.3g}" for name, value in result.fitted.items()):
        text += f" Fitted: {fitted}."
    chosen = (f"{name}={result.keywords[name]!r}" for name in _CHOSEN if name in result.keywords)
    return f"{text} With {listing}." if (listing := ", ".join(chosen)) else text


def explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Error: out of memory; crop the layer, or run `imgrecon deblur` on a Zarr store"
    if isinstance(error, _USERS_ERRORS):
        return f"Error: {error}"
    traceback.print_exception(error)
    return f"Error: {type(error).__name__}: {error} (the terminal has the traceback)"
