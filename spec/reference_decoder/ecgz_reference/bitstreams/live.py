"""codecs/live.md: `fast` in pieces, with a quantiser."""

from ..fields import Fields
from ..notation import Samples, Sections, wrap
from ..refusal import must, within
from .fast import VERBATIM, Lead, Stream, read_leads, read_number, read_runs, read_weights


def decode(sections: Sections, count: int, frames: int) -> Samples:
    """Decode a block of `live`."""
    section = Fields(sections[11], "the section of pieces")
    samples: Samples = [[] for _ in range(count)]
    leads: list[Lead] = []
    errors: list[int] = []
    while section.left:
        length = within(section.u32(), 1, frames - len(samples[0]), "a piece's number of frames")
        piece = section.take(section.u32())
        if piece.startswith(b"\0"):
            leads, errors, stream = restart(piece, count)
        else:
            must(leads, "the first piece does not restart")
            stream = Stream(piece)
        read_runs(stream, leads, length)
        for output, lead, error in zip(samples, leads, errors, strict=True):
            output += [wrap(x * (2 * error + 1)) for x in lead.x[-length:]]
    must(len(samples[0]) == frames, "the pieces do not fill their block")
    return samples


def restart(piece: bytes, count: int) -> tuple[list[Lead], list[int], Stream]:
    """Read "A piece that restarts" up to the runs of its leads."""
    fields = Fields(piece[1:], "a piece")
    leads = read_leads(fields, count)
    must(all(lead.model.mode != VERBATIM for lead in leads), "a piece has a verbatim lead")
    errors = [within(read_number(fields), 0, 2**30 - 1, "a lead's error") for _ in leads]
    stream = Stream(fields.rest())
    read_weights(stream, leads)
    return leads, errors, stream
