"""Entropy coders (spec/coders.md)."""

from dataclasses import dataclass

from ecgcodec.registry import CoderPlugin, option


@dataclass(frozen=True)
class RunLengthOptions:
    then: str = option("arithmetic", "the coder that follows, such as huffman")


PLUGINS = (
    CoderPlugin(
        name="fixed-width",
        id=1,
        summary="Two's complement, as wide as the largest value needs",
        load=f"{__name__}.fixed_width:FixedWidth",
    ),
    CoderPlugin(
        name="huffman",
        id=2,
        summary="A Huffman code made for the values, stored with its table",
        load=f"{__name__}.huffman:Huffman",
    ),
    CoderPlugin(
        name="arithmetic",
        id=3,
        summary="Adaptive arithmetic coding, with no table",
        load=f"{__name__}.arithmetic:Arithmetic",
    ),
    CoderPlugin(
        name="run-length",
        id=4,
        summary="Counts repeated values, in front of another coder",
        load=f"{__name__}.run_length:RunLength",
        options=RunLengthOptions,
    ),
)
