"""Compile sample-by-sample loops with numba, the same way everywhere."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast, overload

from ecgcodec.storage.forks import no_fork

__all__ = ["kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on first use, release the GIL in it and cache it on disk.

    Keywords go to `numba.njit`. A kernel checks no bounds, so validate its inputs first. Any
    change to the kernel's package, or to this toolkit, compiles it anew.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    cached = options.pop("cache", True)
    compiled = _numba().njit(**{"nogil": True} | options)(function)
    # Without a folder to write to, or with a numba whose cache has changed, it is not cached.
    with suppress(Exception):
        if cached and compiled is not function:
            from ecgcodec.toolkit._kernel_cache import KernelCache

            compiled._cache = KernelCache(function, options)
    return compiled


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    def listen(kind: str, start: Callable[[], object], end: Callable[[], object]) -> None:
        members = {"on_start": lambda *_: start(), "on_end": lambda *_: end()}
        event.register(kind, type("Listener", (event.Listener,), members)())

    listen("numba:compile", _announce_once, lambda: None)
    listen("numba:compiler_lock", no_fork.__enter__, no_fork.__exit__)
    return cast(Any, numba)


@cache
def _announce_once() -> None:
    logging.getLogger("ecgcodec").info(
        "compiling kernels for this machine; they are cached, so later runs start sooner"
    )
