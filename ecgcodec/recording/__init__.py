"""The data model that every format reads into. Its names are public; its modules are not."""

from ecgcodec.recording.envelope import Envelope, PluginId, SourceFile
from ecgcodec.recording.history import LeadLoss, Step
from ecgcodec.recording.labels import Kind, to_rate, unit_factor
from ecgcodec.recording.notes import Annotation, Deferred, Notes
from ecgcodec.recording.patient import Patient
from ecgcodec.recording.recording import Recording
from ecgcodec.recording.signal import Segment, Signal, read_stored
from ecgcodec.recording.sources import ArraySource, Samples, SampleSource
from ecgcodec.storage.blobs import Blob, BytesBlob, JoinedBlob
from ecgcodec.storage.folders import Folder

__all__ = [
    "Annotation",
    "ArraySource",
    "Blob",
    "BytesBlob",
    "Deferred",
    "Envelope",
    "Folder",
    "JoinedBlob",
    "Kind",
    "LeadLoss",
    "Notes",
    "Patient",
    "PluginId",
    "Recording",
    "SampleSource",
    "Samples",
    "Segment",
    "Signal",
    "SourceFile",
    "Step",
    "read_stored",
    "to_rate",
    "unit_factor",
]
