"""The built-in delineators."""

from ecgcodec.registry import DelineatorPlugin

PLUGINS = (
    DelineatorPlugin(
        name="default",
        summary="A small convolutional network marks the onset, peak and end of P, QRS and T",
        load=f"{__name__}.delineator:DefaultDelineator",
    ),
    DelineatorPlugin(
        name="gao",
        summary="Gao's rules: Q, S and J by changes of slope, T by the extreme after J + 80 ms",
        load=f"{__name__}.gao:GaoDelineator",
    ),
)
