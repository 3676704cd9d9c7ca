"""Importing what only an extra installs, with a message that says how to get it."""

from importlib import import_module
from types import ModuleType


def missing_extra(what: str, extra: str) -> ImportError:
    """The error for an absent dependency `what`, which the extra named `extra` installs."""
    return ImportError(
        f'this needs {what}; run pip install ".[{extra}]" in your checkout of imgrecon'
    )


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that names the extra to install."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error
