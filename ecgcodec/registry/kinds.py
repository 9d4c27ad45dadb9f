"""The eight kinds of plugin, by name."""

from typing import Any

from ecgcodec.registry.analysis import (
    ClassifierPlugin,
    DelineatorPlugin,
    DetectorPlugin,
    FilterPlugin,
)
from ecgcodec.registry.codecs import CodecPlugin
from ecgcodec.registry.coders import CoderPlugin, DecompressorPlugin
from ecgcodec.registry.descriptions import Plugin
from ecgcodec.registry.formats import FormatPlugin

_CLASSES: tuple[type[Plugin[Any]], ...] = (
    CodecPlugin,
    CoderPlugin,
    DecompressorPlugin,
    DetectorPlugin,
    FilterPlugin,
    DelineatorPlugin,
    ClassifierPlugin,
    FormatPlugin,
)
KINDS = {kind.kind: kind for kind in _CLASSES}
