"""The default beat detector."""

from ecgcodec.registry import DetectorPlugin

PLUGINS = (
    DetectorPlugin(
        name="default",
        summary="Envelope peaks judged by shape and rhythm; any rate, gain, polarity and leads",
        load=f"{__name__}.detector:DefaultDetector",
    ),
)
