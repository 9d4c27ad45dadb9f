"""WFDB records, as PhysioNet's header(5), signal(5) and annot(5) define them."""

import re

from ecgcodec.registry import FormatPlugin

ID = 1
# Any comments, a record line, then a signal line that names a file and a storage format.
_HEADER = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:[ \t]*(?:#[^\r\n]*)?[\r\n])*"
    rb"[ \t]*[\w.-]+[ \t]+\d+(?:[ \t][^\r\n]*)?[\r\n]"
    rb"(?:[ \t]*(?:#[^\r\n]*)?[\r\n])*[ \t]*[^\s#]+\.[A-Za-z]\w*[ \t]+"
    rb"(?:8|16|24|32|61|80|160|212|310|311|508|516|524)(?:[x:+]\d+)*\s"
)


def recognise(name: str, head: bytes) -> int:
    if name.lower().endswith(".hea"):
        return 90
    return 80 if _HEADER.match(head) else 0


PLUGINS = (
    FormatPlugin(
        name="wfdb",
        id=ID,
        version=2,
        summary="PhysioNet's WFDB records, with their annotation files",
        load="ecgcodec_builtin.formats.wfdb.format:Wfdb",
        recognise=recognise,
        exports=True,
        single_file=False,
    ),
)
