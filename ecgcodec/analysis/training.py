"""Fit a classifier to annotated recordings, and keep its weights in a file of plain arrays."""

import io
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.analysis.detection import beats_by_stretch
from ecgcodec.analysis.leads import Lead, leads_of
from ecgcodec.errors import InputError, SourceError, UsageError
from ecgcodec.recording import Recording
from ecgcodec.registry import ClassifierPlugin, LabelledBeats, choose

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
"""The WFDB annotation symbols that mark a beat."""
WINDOW_MS = 150.0
"""How far apart two marks of one beat may lie, by ANSI/AAMI EC57."""

Weights = Mapping[str, NDArray[Any]]
WeightsSource = Weights | str | os.PathLike[str]

_OWNER = "ecgcodec_classifier"


def train_classifier(
    recordings: Iterable[Recording],
    classifier: str = "aami",
    *,
    lead: Lead = None,
    annotator: str = "atr",
    detector: str = "default",
) -> Weights:
    """Return weights for `measure_beats`, as plain arrays that `numpy.savez` can store.

    The beats are those of `annotator`, each moved to where `detector` puts it, since that is
    where the classifier will meet them. `classifier` is "name" or "name:key=value,key=value".
    """
    plugin, options = choose(ClassifierPlugin, classifier)
    examples = (
        stretch
        for recording in (recordings if isinstance(recordings, Iterable) else [recordings])
        for stretch in _labelled_beats(recording, lead, annotator, detector)
    )
    return {**plugin.worker.fit(examples, options), _OWNER: np.array(plugin.name)}


def pack_weights(weights: Weights) -> bytes:
    """Return the bytes of an .npz file."""
    buffer = io.BytesIO()
    np.savez(buffer, **dict[str, Any](weights))
    return buffer.getvalue()


def load_weights(source: WeightsSource, classifier: str) -> Weights:
    """Return the arrays of a mapping or an .npz file, if they are this classifier's."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise UsageError("weights are what train_classifier returns, or the path of their file")
    arrays = dict(source) if isinstance(source, Mapping) else _read_arrays(source)
    owner = str(arrays.pop(_OWNER, classifier))
    if owner != classifier:
        raise UsageError(
            f"the weights are those of classifier {owner!r}, not {classifier!r}; choose {owner!r}"
        )
    if not all(np.isfinite(a).all() for a in arrays.values() if np.asarray(a).dtype.kind == "f"):
        raise InputError("the weights are not all finite; train the classifier again")
    return arrays


def _read_arrays(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise SourceError(
            f"{os.fspath(path)}: cannot be read as weights ({error}); "
            "give a file that `ecgcodec train` wrote"
        ) from None


def _labelled_beats(
    recording: Recording, lead: Lead, annotator: str, detector: str
) -> Iterator[LabelledBeats]:
    if not isinstance(recording, Recording):
        raise UsageError("training takes annotated recordings; read each file with ecgcodec.read")
    leads = leads_of(recording, None, lead)
    notes = [note for note in recording.annotations if note.label in BEAT_SYMBOLS]
    beats = {note.sample(leads.fs): note.label for note in notes if note.annotator == annotator}
    if not beats:
        others = ", ".join(sorted({repr(note.annotator) for note in notes}))
        raise InputError(
            f"recording {recording.name!r} has no beat labels by annotator {annotator!r}; "
            + (f"choose one of {others}" if others else "put its annotation file beside it")
        )
    frames = np.array(sorted(beats))
    labels = np.array([beats[frame] for frame in frames])
    for stretch, found, _ in beats_by_stretch(leads, detector):
        inside = (frames >= stretch.start) & (frames < stretch.stop)
        marked = frames[inside] - stretch.first
        if len(found):
            nearest = found[np.searchsorted((found[1:] + found[:-1]) / 2, marked)]
            marked = np.where(abs(nearest - marked) <= WINDOW_MS * leads.fs / 1000, nearest, marked)
        r_peaks, rows = np.unique(marked, return_index=True)
        yield LabelledBeats(stretch.samples, leads.fs, r_peaks, labels[inside][rows])
