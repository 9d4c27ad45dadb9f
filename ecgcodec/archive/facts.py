"""What the catalog says of a recording, so that listing it opens no shard."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ecgcodec.archive.entries import Entry
from ecgcodec.archive.store import Store
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import EcgCodecError, MissingPluginError
from ecgcodec.recording import Kind, Patient
from ecgcodec.recording.limb_leads import add_limb_leads
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.registry.faults import blamed_on
from ecgcodec.storage.remote import UnreachableError

SEPARATOR = "\x1f"


class Facts(NamedTuple):
    """`leads` are those of the first group that may be ECG, derived limb leads included.

    `fs` is the rate of the first of them. `parts` counts the records of a stack, and is else 0.
    """

    leads: int
    lead_names: str
    fs: float | None
    duration: float
    parts: int
    loss: str | None
    age: float | None
    sex: str | None
    patient_id: str | None
    patient_name: str | None
    birth_date: str | None
    start_time: str | None


class Survey(NamedTuple):
    """All that the catalog takes from a shard. `facts` are by the entry's offset."""

    number: int
    size: int
    entries: list[Entry]
    facts: dict[int, Facts]
    erasures: list[bytes]
    faults: list[str]


def facts_of(stored: StoredFile) -> Facts:
    recording, patient = stored.bare, Patient()
    # A source that is kept whole has its template only once it is read again.
    envelope = stored.recording.envelope if stored.embedded else stored.envelope
    if envelope and envelope.format:
        with (
            suppress(MissingPluginError),
            blamed_on(plugin := resolve(FormatPlugin, envelope.format)),
        ):
            patient = plugin.worker.patient(envelope)
    group = next(iter(recording.groups.values()), ())
    signals, order = add_limb_leads(group) if len(group) < 12 else (group, range(len(group)))
    leads = [signals[at] for at in order if signals[at].kind is not Kind.OTHER]
    texts = (
        patient.id,
        patient.name,
        patient.birth_date,
        recording.start_time and recording.start_time.isoformat(),
    )
    return Facts(
        len(leads),
        _storable(SEPARATOR.join(lead.name for lead in leads)),
        next((signal.fs for signal in leads or group), None),
        recording.record(0).duration,
        recording.record_count if recording.record_frames else 0,
        "; ".join(map(str, recording.history)) or None,
        patient.age_years,
        patient.sex,
        *(None if text is None else _storable(str(text)) for text in texts),
    )


def _storable(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()


def survey(task: tuple[Store, int]) -> Survey:
    """Read a shard's entries, and the headers of its recordings."""
    store, number = task
    shard, faults, erasures = store.shard(number), list[str](), list[bytes]()
    entries = list(shard.entries(faults, erasures))
    return Survey(number, shard.blob.size, entries, dict(_facts(store, entries)), erasures, faults)


def _facts(store: Store, entries: Iterable[Entry]) -> Iterator[tuple[int, Facts]]:
    for entry in entries:
        try:
            if entry.format and entry.has_member:
                yield entry.offset, facts_of(store.member(entry))
        except UnreachableError:
            raise
        except EcgCodecError:
            pass  # It is listed without them, and verify tells why.
