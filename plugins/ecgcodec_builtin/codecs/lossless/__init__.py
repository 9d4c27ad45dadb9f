"""The lossless codecs `default` and `max` (spec/codecs/default.md and max.md)."""

from dataclasses import dataclass

from ecgcodec.registry import CodecPlugin, option


@dataclass(frozen=True)
class LosslessOptions:
    detector: str | None = option(
        None, "beat detector that aligns earlier beats; none uses a quicker search for bursts"
    )


PLUGINS = (
    CodecPlugin(
        name="default",
        id=2,
        summary="Lossless: predicts from the lead's past, the other leads and earlier beats",
        load=f"{__name__}.codec:DefaultCodec",
        options=LosslessOptions,
        lossless=True,
        block_seconds=300,
    ),
    CodecPlugin(
        name="max",
        id=3,
        summary="Lossless, smallest: as default, with a network that refines each prediction",
        load=f"{__name__}.codec:MaxCodec",
        options=LosslessOptions,
        lossless=True,
        weight_bytes=21002,
    ),
)
