"""The `fast` lossless codec."""

from ecgcodec.registry import CodecPlugin

PLUGINS = (
    CodecPlugin(
        name="fast",
        id=1,
        summary="Lossless: switched linear prediction across leads, at the speed of FLAC",
        load="ecgcodec_builtin.codecs.fast.codec:FastCodec",
        lossless=True,
        block_seconds=300,
    ),
)
