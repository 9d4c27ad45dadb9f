"""The names under which the text and NumPy formats import `template`."""

from ecgcodec_builtin.formats.shared.template import (
    Cut,
    Run,
    checked_envelope,
    cut_records,
    records_of,
    require,
    split_layout,
    with_layout,
    write_records,
)
from ecgcodec_builtin.formats.shared.template import make_part as skeleton_part
from ecgcodec_builtin.formats.shared.template import rebuild as flesh_out

__all__ = [
    "Cut",
    "Run",
    "checked_envelope",
    "cut_records",
    "flesh_out",
    "records_of",
    "require",
    "skeleton_part",
    "split_layout",
    "with_layout",
    "write_records",
]
