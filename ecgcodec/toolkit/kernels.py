"""Compile sample-by-sample loops with numba, the same way everywhere."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast, overload

__all__ = ["kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use, release the GIL in it and cache it on disk.

    Keywords go to `numba.njit`. A kernel checks no bounds, so validate its inputs first. The
    cache misses an edit to a callee in another file: clear `__pycache__` after one.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    njit = _numba().njit
    options = {"nogil": True, "no_cfunc_wrapper": True} | options
    try:
        return njit(**{"cache": True} | options)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return njit(**options)(function)


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    def announce(_listener: object, _event: object) -> None:
        _announce_once()

    members = {"on_start": announce, "on_end": lambda *_: None}
    event.register("numba:compile", type("Notice", (event.Listener,), members)())
    return cast(Any, numba)


@cache
def _announce_once() -> None:
    logging.getLogger("ecgcodec").info(
        "compiling kernels for this machine; they are cached, so later runs start sooner"
    )
