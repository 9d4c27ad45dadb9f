"""Leave out of a recording what may tell whose it is."""

from dataclasses import replace

from ecgcodec.errors import InputError
from ecgcodec.recording import Annotation, Recording


def strip(recording: Recording) -> Recording:
    """Return the samples, their calibration, their history and the labelled annotations.

    The source envelope, name, start time, comments and all annotation text are left out. This
    is no certified de-identification: lead names stay, and an ECG itself can identify a person.
    """
    if not recording.signals:
        raise InputError("it holds no signals, so stripping would leave nothing; encode it whole")
    labelled: list[Annotation] = [
        replace(note, text="") for note in recording.annotations if note.label not in ("", '"')
    ]
    return Recording(
        recording.signals,
        annotations=labelled,
        history=recording.history,
        record_frames=recording.record_frames,
    )
