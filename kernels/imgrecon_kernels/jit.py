"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending
from numba.core import cgutils
from numba.core.ccallback import CFunc

from imgrecon_kernels.cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])
# Callers of an intrinsic leave out its first parameter, which numba's annotations do not say.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

# No `parallel`: numba's threading layers are unsafe under threads or after a fork.
# Of the fast-math flags only contraction is on, because NaN marks unobserved pixels.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_DISABLED = bool(cast(Any, numba.config).DISABLE_JIT)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    if _DISABLED:
        return cast(Function, _refuse)
    dispatcher: Any = numba.njit(**_FLAGS)(function)
    dispatcher._cache = cache_for(function)  # as `cache=True` does with numba's own cache
    return cast(Function, dispatcher)


def can_cache() -> bool:
    """Whether `kernel` finds a folder to write to."""
    return bool(cache_for(can_cache).cache_path)


def shared(function: Callable[..., None], *parameters: Any) -> Any:
    """Compile now, for kernels to reach through `call` and the result's `address`.

    numba would otherwise copy the function into each caller, and optimise it again there.
    """
    if _DISABLED:
        _refuse()
    options = {name: flag for name, flag in _FLAGS.items() if name != "nogil"}
    compiled: Any = CFunc(function, (parameters, numba.void), locals={}, options=options)
    compiled._cache = cache_for(function)
    compiled.compile()
    return compiled


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but imgrecon's kernels use vector instructions and run only "
        "when compiled; unset this environment variable"
    )


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a `shared` function with a tuple of exactly its parameters' types."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return numba.void(address, arguments), generate


def part(function: Function) -> Function:
    """A piece of a kernel, merged into its callers and never called from Python."""
    options: dict[str, Any] = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(**options, **_FLAGS)(function))
