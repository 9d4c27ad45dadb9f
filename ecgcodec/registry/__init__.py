"""Plugin contracts and discovery. The names here are public; the modules are not.

A distribution adds plugins through an entry point in the group "ecgcodec", which names a module:

    @hookimpl
    def ecgcodec_plugins():
        return [CodecPlugin(name="delta", id="example.delta", summary="...", load=Delta)]
"""

from ecgcodec.registry.analysis import (
    Classifier,
    ClassifierPlugin,
    Delineator,
    DelineatorPlugin,
    Detector,
    DetectorPlugin,
    Filter,
    FilterPlugin,
    LabelledBeats,
)
from ecgcodec.registry.codecs import (
    Block,
    BlockShape,
    Budget,
    Codec,
    CodecPlugin,
    Section,
    Sections,
    Tuner,
)
from ecgcodec.registry.coders import Coder, CoderPlugin, Decompressor, DecompressorPlugin, Points
from ecgcodec.registry.descriptions import Plugin, StoredPlugin
from ecgcodec.registry.discovery import choose, find, hookimpl, installed, registered, resolve
from ecgcodec.registry.formats import Format, FormatPlugin
from ecgcodec.registry.options import NoOptions, option
from ecgcodec.registry.pieces import PieceDecoder, PieceEncoder, join_pieces

__all__ = [
    "Block",
    "BlockShape",
    "Budget",
    "Classifier",
    "ClassifierPlugin",
    "Codec",
    "CodecPlugin",
    "Coder",
    "CoderPlugin",
    "Decompressor",
    "DecompressorPlugin",
    "Delineator",
    "DelineatorPlugin",
    "Detector",
    "DetectorPlugin",
    "Filter",
    "FilterPlugin",
    "Format",
    "FormatPlugin",
    "LabelledBeats",
    "NoOptions",
    "PieceDecoder",
    "PieceEncoder",
    "Plugin",
    "Points",
    "Section",
    "Sections",
    "StoredPlugin",
    "Tuner",
    "choose",
    "find",
    "hookimpl",
    "installed",
    "join_pieces",
    "option",
    "registered",
    "resolve",
]
