"""Run a function in a new interpreter, where no plugin has anything left in memory."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from typing import Any, TypeVar

from ecgcodec.errors import BrokenPluginError
from ecgcodec.registry.discovery import added_plugins, registered

T = TypeVar("T")

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from ecgcodec.registry.fresh import serve; serve()"
)


def in_fresh_process(function: Callable[..., T], *arguments: object) -> T:
    """Return what a function returns there, or raise what it raises.

    Plugins that were `registered` come along if their code can be imported, and are else missing.
    """
    plugins = []
    for plugin in added_plugins():
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            plugins.append(pickle.dumps(replace(plugin)))
    job = pickle.dumps(sys.path) + pickle.dumps((plugins, function, arguments))
    done = subprocess.run([sys.executable, "-c", _START], input=job, capture_output=True)
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise BrokenPluginError(f"a plugin ended a fresh process ({reason or done.returncode})")
    error, result = pickle.loads(done.stdout)
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def serve() -> None:
    pickled, function, arguments = pickle.load(sys.stdin.buffer)
    plugins = []
    answer: tuple[Exception | None, Any]
    for data in pickled:
        with suppress(ImportError, AttributeError):
            plugins.append(pickle.loads(data))
    with redirect_stdout(sys.stderr), registered(*plugins):
        try:
            answer = None, function(*arguments)
        except Exception as error:
            answer = error, None
    sys.stdout.buffer.write(pickle.dumps(answer))
