"""The `fast` lossless codec, and `live`, which is the same in pieces."""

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
    CodecPlugin(
        name="live",
        id=4,
        summary="Lossless: the predictor of fast, packet by packet, for live recording",
        load="ecgcodec_builtin.codecs.fast.live:LiveCodec",
        lossless=True,
        incremental=True,
        block_seconds=300,
    ),
)
