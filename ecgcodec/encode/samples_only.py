"""Keep what a source reads as, and not its bytes."""

from dataclasses import replace

from ecgcodec.encode.encoder import Encoder
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import InputError, warn
from ecgcodec.recording import Recording

# An estimate codes this many samples, which takes about a second.
_TRIAL_SAMPLES = 1 << 22


def without_source(recording: Recording, settings: Settings) -> Recording:
    """Return the recording without its source files, unless only they hold its values exactly."""
    envelope = recording.envelope
    if envelope is None or not envelope.files:
        return recording
    if not recording.signals and not recording.annotations:
        raise InputError("it holds no signals, so nothing would be kept; encode it whole")
    if envelope.rounded and not settings.lossy:
        warn(
            f"{recording.name}: its floats have no step, so samples alone would not be exact and "
            "the source is kept whole; give a bound to make it smaller"
        )
        return recording
    return recording.replace()


def estimated_bytes(recording: Recording, settings: Settings) -> int | None:
    """Estimate the size of the samples alone, if a lossless encode keeps the source whole."""
    envelope, samples = recording.envelope, sum(signal.stored for signal in recording.signals)
    if not envelope or envelope.reproducible or envelope.rounded or not samples:
        return None
    trial = recording.replace()
    if samples > _TRIAL_SAMPLES:
        # Counted from each signal's first sample, since a gap may come before it.
        cuts = (
            (s, s.segments[0].start, s.stored * _TRIAL_SAMPLES // samples) for s in trial.signals
        )
        signals = [signal.window(start, start + count + 1) for signal, start, count in cuts]
        trial = Recording(signals, record_frames=recording.record_frames)
    size = len(Encoder(trial, replace(settings, verify=False)).to_bytes())
    return size * samples // sum(signal.stored for signal in trial.signals)
