"""The one way in which the library tells its user something short of an error."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class Notice(UserWarning):
    """The work goes on, but something about the input or the output deserves a look."""


def notify(message: str) -> None:
    """Warn with a `Notice` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)
