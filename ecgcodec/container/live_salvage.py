"""Copy what is whole in a damaged or unfinished live file (spec/live.md, "Recovery")."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from ecgcodec.container.framing import PREAMBLE_BYTES, RecordType, read_record
from ecgcodec.container.header import Header
from ecgcodec.container.index import parse_index
from ecgcodec.container.live import OPENING, LiveBlock, parse_live
from ecgcodec.container.live_writer import LiveWriter
from ecgcodec.container.salvage import Found, whole_part
from ecgcodec.container.timeline import frames_of
from ecgcodec.container.writer import Sink
from ecgcodec.errors import DamagedError
from ecgcodec.recording import Blob, PluginId

# A block without frames must name a codec, though none is ever run for it.
_ANY_CODEC = PluginId(4, 1)


class Missing(NamedTuple):
    """Frames that were lost. `stop` is None where nothing tells how long the recording was."""

    start: int
    stop: int | None


def copy_live(blob: Blob, found: Sequence[Found], header: Header, sink: Sink) -> list[Missing]:
    """Write a finished live file. Each block ends with its last whole continuation."""

    def position(offset: int) -> int:
        return int(OPENING.parse(read_record(blob, offset, continued=False).body)[0])

    writer, end, missing = LiveWriter(sink, header), 0, []
    offsets = [record.offset for record in found if record.type == RecordType.LIVE]
    for offset in sorted(offsets, key=position):
        block = parse_live(whole_part(blob, offset).body)
        if block.position >= end:
            if end < block.position - block.gap:
                missing.append(Missing(end, block.position - block.gap))
            writer.copy_block(block)
            end = block.stop
    indexes = [record.offset for record in found if record.type == RecordType.INDEX]
    if indexes:
        length = frames_of(parse_index(read_record(blob, indexes[0]).body))
        if length > end:
            missing.append(Missing(end, length))
            writer.copy_block(LiveBlock(length, 0, _ANY_CODEC))
    elif not _leads_to_end(blob, max(offsets, default=PREAMBLE_BYTES)):
        missing.append(Missing(end, None))
    writer.finish()
    return missing


def _leads_to_end(blob: Blob, offset: int) -> bool:
    with suppress(DamagedError):
        record = read_record(blob, offset)
        while record.type != RecordType.END:
            record = read_record(blob, record.stop, record.tag)
        return True
    return False
