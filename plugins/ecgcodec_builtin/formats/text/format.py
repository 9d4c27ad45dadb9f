"""Read CSV, TSV and the text that devices export, and make it again."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from ecgcodec.errors import warn
from ecgcodec.recording import Envelope, Folder, Notes, PluginId, Recording, SourceFile
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec_builtin.formats.options import TextOptions
from ecgcodec_builtin.formats.shared import encodings, fields, tables
from ecgcodec_builtin.formats.shared.blobs import LazyBlob
from ecgcodec_builtin.formats.text import blocks, templates
from ecgcodec_builtin.formats.text.export import export
from ecgcodec_builtin.formats.text.heading.reader import read_heading
from ecgcodec_builtin.formats.text.lists import sniff_lists
from ecgcodec_builtin.formats.text.pages import TextFile
from ecgcodec_builtin.formats.text.signals import Table, annotations_of, signals_of
from ecgcodec_builtin.formats.text.strips import read_strips
from ecgcodec_builtin.formats.text.table import TableReader

_MOST_PROBLEMS = 8
_FIRST_VERSION = PluginId(7, 1)


class Text(Format):
    def read(self, folder: Folder, name: str, options: TextOptions) -> Recording:
        blob, shown = folder.open(name), folder.describe(name)
        encoding = encodings.wide_encoding(blob.read(0, 64))
        problems: list[str] = []
        found = _read_tables(TextFile(blob, encoding, shown), options, problems)
        signals = [signal for table in found for signal in signals_of(table, options, problems)]
        if problems:
            warn(f"{shown}: {'; '.join(list(dict.fromkeys(problems))[:_MOST_PROBLEMS])}")
        leads = [lead for table in found for lead in table.leads]
        rounded = [s.name for s, lead in zip(signals, leads, strict=True) if lead.column.rounded]
        if rounded:
            tables.warn_of_rounding(shown, list(dict.fromkeys(rounded)))
        parts = tuple(LazyBlob(partial(templates.make_part, table, encoding)) for table in found)
        starts = {group: start for table in found for group, start in table.starts.items()}
        is_plain = len(found) == found[0].series_count == 1
        version = _FIRST_VERSION if is_plain else None
        files = (SourceFile(name, blob),)
        envelope = Envelope(files, parts, not rounded, version, rounded=bool(rounded))
        annotations = [note for table in found for note in annotations_of(table, signals[0].group)]
        return Recording(
            signals,
            name=fields.stem_of(name),
            group_starts=starts,
            # `notes` cannot place annotations, so a file that has any stores its notes.
            comments=_comments(found[0].heading, found[0].labelling) if annotations else (),
            annotations=annotations,
            envelope=envelope,
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        return templates.rebuild(recording, envelope)

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, rest = template.split_layout(envelope)
            _, columns, used = layout["labelling"]
            template.require(0 < used <= columns <= 1024, "too many columns")
            return Notes(_comments(rest.read(0, layout["heading"]), layout["labelling"]))

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        return export(recording, name)


def _comments(heading: bytes, labelling: tuple[str, int, int]) -> list[str]:
    separator, columns, used = labelling
    return read_heading(heading, separator[0], columns, used).comments


def _read_tables(file: TextFile, options: TextOptions, problems: list[str]) -> list[Table]:
    head = file.text(0, blocks.HEAD_BYTES)
    if dialect := sniff_lists(head.decode("latin-1")):
        return [read_strips(file.narrow(), dialect, options, problems)]
    # Most files are one block, and so take a single pass.
    first = blocks.first_block(file, head, options)
    try:
        return [TableReader(file, options, problems).read([first], check=first.check)]
    except blocks.RepeatedHeadingError:
        file = file.narrow()
    reader, found = TableReader(file, options, problems), list[Table]()
    joined, number = blocks.join_blocks(blocks.find_blocks(file, options)), 1
    for alike in joined:
        table = reader.read(alike, found[-1] if found else None)
        found.append(_in_group(table, f"block {number}") if len(joined) > 1 else table)
        number += len(alike)
    return found


def _in_group(table: Table, group: str) -> Table:
    leads = [replace(lead, group=f"{group} {lead.group}".strip()) for lead in table.leads]
    starts = {f"{group} {name}".strip(): start for name, start in table.starts.items()}
    return replace(table, leads=leads, starts=starts)
