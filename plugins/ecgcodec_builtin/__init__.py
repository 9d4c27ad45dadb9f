"""The plugins that come with ecgcodec. Everything in this package is private.

Each listed package holds descriptions in `PLUGINS` and imports nothing heavy.
"""

from importlib import import_module
from typing import Any

from ecgcodec.registry import Plugin, hookimpl
from ecgcodec_builtin import policy

_PACKAGES = {
    "codec": ("codecs.fast", "codecs.lossless", "codecs.lossy", "codecs.published"),
    "coder": ("coders",),
    "decompressor": ("decompressors",),
    "detector": ("detectors.default", "detectors.published"),
    "filter": ("filters",),
    "delineator": ("delineators",),
    "classifier": ("classifiers.aami", "classifiers.five_condition"),
    "format": ("formats",),
}


@hookimpl
def ecgcodec_plugins(kind: str) -> list[Plugin[Any]]:
    packages = [import_module(f"{__name__}.{name}") for name in _PACKAGES.get(kind, ())]
    return [plugin for package in packages for plugin in package.PLUGINS]


@hookimpl
def ecgcodec_policy() -> Any:
    return policy
