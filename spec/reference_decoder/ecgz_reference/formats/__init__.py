"""The source formats of formats/: rebuilding files, and reading embedded ones."""

from ..fields import Plugin
from ..header import Signal
from ..notation import Samples
from ..refusal import must, not_implemented
from ..streams import Envelope
from . import edf_embedded, template, text, wfdb, wfdb_embedded, wrappers

NAMES = {
    1: "wfdb",
    2: "edf",
    3: "dicom",
    4: "muse",
    5: "aecg",
    6: "ishne",
    7: "text",
    8: "npy",
    9: "scp",
    10: "atc",
    11: "philips",
    12: "cardiosoft",
    13: "schiller",
    16: "hdf5",
    17: "mat",
    18: "npz",
    19: "gzip",
}
LATEST_VERSIONS = {1: 2, 7: 2}


def name_of(plugin: Plugin) -> str:
    """Give the name of a built-in format."""
    return NAMES[plugin.built_in("format", plugin.id in NAMES, LATEST_VERSIONS.get(plugin.id, 1))]


def rebuild(envelope: Envelope, signals: Samples, changed: bool) -> list[bytes]:
    """Give the files that are not verbatim, in the listing's order and before their patches."""
    count = sum(not file.verbatim for file in envelope.files)
    if count == 0 or envelope.format is None:
        return []
    name, version, parts = name_of(envelope.format), envelope.format.version, envelope.parts
    if name == "wfdb":
        must(version > 1 or len(parts) == 2, "version 1 of `wfdb` needs two parts")
        return wfdb.rebuild(parts, count, signals, changed)
    if name == "gzip":
        must(changed, "a lossless `gzip` source is not embedded")
        files = wrappers.gzip_files(parts, lambda inner: rebuild(inner, signals, changed))
        must(len(files) == count == len(envelope.files), "the files of `gzip` differ from its own")
        return files
    must(len(envelope.files) == 1, f"`{name}` needs one file")
    must(len(parts) == 1 or (name == "text" and version > 1), f"`{name}` needs one part")
    if name == "text":
        return [text.rebuild(parts, signals, changed)]
    if name == "scp" and changed:
        raise not_implemented("writing changed samples as SCP-ECG")
    file = template.rebuild(parts[0], signals)
    return [wrappers.npz_file(parts[0], file) if name == "npz" and changed else file]


def embedded_signals(envelope: Envelope) -> list[Signal]:
    """Find the signals in embedded files. Without a format, they are no recording."""
    if envelope.format is None:
        return []
    name = name_of(envelope.format)
    files = {file.name: file.content or b"" for file in envelope.files}
    if name == "wfdb":
        return wfdb_embedded.read_record(files)
    if name == "edf":
        return edf_embedded.read_signals(next(iter(files.values())))
    raise not_implemented(f"reading the samples of an embedded `{name}` source")
