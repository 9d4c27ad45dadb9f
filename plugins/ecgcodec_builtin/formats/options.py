"""Options for reading files that do not describe themselves."""

from dataclasses import dataclass
from typing import Literal

from ecgcodec.registry import option


@dataclass(frozen=True)
class TextOptions:
    fs: float | None = option(None, "the sampling rate in Hz, in place of the file's", low=1e-6)
    unit: str | None = option(None, "the unit of columns that state none, such as mV")
    separator: Literal["comma", "semicolon", "tab", "space", "bar"] | None = option(
        None, "what stands between columns"
    )
    decimal: Literal["point", "comma"] | None = option(None, "the decimal mark")
    skip: int | None = option(None, "the number of lines before the first row of samples", low=0)
    time: int | None = option(None, "the column of times, counted from 1, or 0 for none", low=0)
    channel: int | None = option(
        None, "the column that names each row's channel, counted from 1, or 0 for none", low=0
    )
    gain: float | None = option(None, "the counts for each unit, in place of the file's", low=1e-12)
    gaps: bool = option(False, "read a jump forward in the column of times as a gap")


@dataclass(frozen=True)
class NpyOptions:
    fs: float | None = option(None, "the sampling rate in Hz", low=1e-6)
    unit: str | None = option(None, "the unit of the values, such as mV")
    axis: int | None = option(None, "the axis of time; the longer one by default", low=0)
    records: int | None = option(None, "the axis of records; the first of three by default", low=0)
    gain: float | None = option(None, "the counts for each unit, in place of the file's", low=1e-12)


@dataclass(frozen=True)
class ArrayOptions(NpyOptions):
    array: str | None = option(None, "the array of samples, or several with commas between them")


@dataclass(frozen=True)
class GzipOptions(TextOptions, ArrayOptions):
    """Those of the formats that may be inside."""
