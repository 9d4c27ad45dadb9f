"""The default classifier, for the five beat classes of ANSI/AAMI EC57."""

from ecgcodec.registry import ClassifierPlugin

LABELS = ("N", "S", "V", "F", "Q")

PLUGINS = (
    ClassifierPlugin(
        name="aami",
        summary="Normal, supraventricular, ventricular, fusion or unknown, by rhythm and form",
        load=f"{__name__}.classifier:AamiClassifier",
        labels=LABELS,
    ),
)
