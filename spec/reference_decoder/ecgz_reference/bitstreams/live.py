"""codecs/live.md: `fast` in pieces, with a quantiser."""

from ..fields import Fields
from ..notation import Samples, Sections, wrap
from ..refusal import must, within
from .fast import VERBATIM, Lead, Stream, read_leads, read_number, read_sequences, read_weights


def decode(sections: Sections, count: int, frames: int) -> Samples:
    """Decode a block of `live`."""
    section = Fields(sections[11], "the section of pieces")
    samples: Samples = [[] for _ in range(count)]
    leads: list[Lead] = []
    tolerances: list[int] = []
    while section.left:
        length = within(section.u32(), 1, frames - len(samples[0]), "a piece's number of frames")
        piece = section.take(section.u32())
        if piece.startswith(b"\0"):
            leads, tolerances, stream = restart(piece, count)
        else:
            must(leads, "the first piece does not restart")
            stream = Stream(piece)
        read_sequences(stream, leads, length)
        for output, lead, tolerance in zip(samples, leads, tolerances, strict=True):
            output += [wrap(x * (2 * tolerance + 1)) for x in lead.x[-length:]]
    must(len(samples[0]) == frames, "the pieces do not fill their block")
    return samples


def restart(piece: bytes, count: int) -> tuple[list[Lead], list[int], Stream]:
    """Read "A piece that restarts" up to the sequences of its leads."""
    fields = Fields(piece[1:], "a piece")
    leads = read_leads(fields, count)
    must(all(lead.predictor.mode != VERBATIM for lead in leads), "a piece has a verbatim lead")
    tolerances = [within(read_number(fields), 0, 2**30 - 1, "a lead's tolerance") for _ in leads]
    stream = Stream(fields.rest())
    read_weights(stream, leads)
    return leads, tolerances, stream
