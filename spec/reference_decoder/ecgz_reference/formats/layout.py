"""What formats/template.md and formats/text.md share: the JSON layout that starts a part."""

from typing import Any, Literal, TypeVar

from ..fields import Fields, is_list_of, parse_json, utf8
from ..notation import Samples
from ..refusal import Refused, must, within

T = TypeVar("T")


class Members:
    """A JSON object whose members are checked as they are read."""

    def __init__(self, members: Any) -> None:
        must(isinstance(members, dict), "a layout has no JSON object where it needs one")
        self.members: dict[str, Any] = members

    def get(self, name: str, kind: type[T]) -> T:
        """Give a member that must have a type."""
        must(type(self.members.get(name)) is kind, f"a layout's `{name}` is missing or invalid")
        value: T = self.members[name]
        return value

    def integer(self, name: str, low: int = 0, high: int = 2**63) -> int:
        """Give a member that must be an integer in a range."""
        return within(self.get(name, int), low, high, f"a layout's `{name}`")

    def list_of(self, name: str, kind: type[T]) -> list[T]:
        """Give a member that must be an array of one type."""
        must(is_list_of(self.members.get(name), kind), f"a layout's `{name}` is missing or invalid")
        return self.get(name, list)

    def rows(self, name: str, length: int) -> list[list[int]]:
        """Give a member that must be an array of arrays, each of `length` integers."""
        rows = self.list_of(name, list)
        valid = all(is_list_of(row, int) and len(row) == length for row in rows)
        must(valid, f"a layout's `{name}` is invalid")
        return rows

    def hexadecimal(self, name: str) -> bytes:
        """Give a member that must be bytes in hexadecimal."""
        try:
            return bytes.fromhex(self.get(name, str))
        except ValueError:
            raise Refused("damaged", f"a layout's `{name}` is not hexadecimal") from None


def read_layout(part: Fields) -> Members:
    """Read the length and the layout of formats/template.md, "The part"."""
    return Members(parse_json(utf8(part.take(part.u32()), "the layout"), "the layout"))


def leads_of(run: Members, signals: Samples) -> Samples:
    """Give the `leads` signals that a run writes, the first of which is `signals[0]`."""
    leads = signals[: run.integer("leads", 1, len(signals))]
    must(len(set(map(len, leads))) == 1, "the signals of a run differ in length")
    return leads


def write_items(values: list[int], item: str) -> bytes:
    """Write each value as one `item`. The value of a float is its bit pattern."""
    order: Literal["big", "little"] = "big" if item[0] == ">" else "little"
    try:
        return b"".join(x.to_bytes(int(item[2]), order, signed=item[1] == "i") for x in values)
    except OverflowError:
        raise Refused("damaged", f"a sample does not fit the item {item}") from None


def encode(content: bytes, layout: Members) -> bytes:
    """Convert a rebuilt file to the layout's `encoding`, as formats/xml.md says."""
    encoding = layout.get("encoding", str)
    if not encoding:
        return content
    must(encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"), "an encoding is unknown")
    return utf8(content, "a rebuilt file").encode(encoding, "surrogatepass")
