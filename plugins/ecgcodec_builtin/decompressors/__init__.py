"""Decompressors, which turn stored points back into samples (spec/decompressors.md)."""

from dataclasses import dataclass

from ecgcodec.registry import DecompressorPlugin, option

MAX_DEGREE = 5


@dataclass(frozen=True)
class PolynomialOptions:
    degree: int = option(2, "the degree, where no coefficients are stored", low=2, high=MAX_DEGREE)


PLUGINS = (
    DecompressorPlugin(
        name="linear",
        id=1,
        summary="Straight lines between the stored points",
        load=f"{__name__}.linear:Linear",
        interpolates=True,
    ),
    DecompressorPlugin(
        name="polynomial",
        id=2,
        summary="Least-squares polynomials of degree 2 to 5 (Travieso, Alonso and Ferrer)",
        load=f"{__name__}.polynomial:Polynomial",
        options=PolynomialOptions,
        interpolates=True,
    ),
    DecompressorPlugin(
        name="spline",
        id=3,
        summary="A cubic Hermite spline that never overshoots the stored points",
        load=f"{__name__}.spline:Spline",
        interpolates=True,
    ),
)
