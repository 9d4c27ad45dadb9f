"""`Reader`: an open recording, from which windows are read."""

import time
from collections.abc import Iterator
from typing import Self

from ecgcodec.decode.follow import GrowingFile
from ecgcodec.decode.stored_file import StoredFile
from ecgcodec.errors import IncompleteError, InputError, located
from ecgcodec.recording import Recording, Signal
from ecgcodec.recording.windows import Leads, Seconds

# Up to this size a whole read keeps nothing on disk. Past it, it reads when it is asked.
_LOADED_SAMPLES = 1 << 25


class Reader:
    """An open recording, from `ecgcodec.open`. It is safe to share, to fork and to pickle."""

    def __init__(self, opened: StoredFile | Recording, name: str) -> None:
        self._opened, self._name = opened, name
        self._closed = False

    @property
    def recording(self) -> Recording:
        """The whole recording, whose samples stay in the file until they are used."""
        opened = self._require_open()
        return opened.recording if isinstance(opened, StoredFile) else opened

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self._bare().signals

    @property
    def fs(self) -> float:
        return self._bare().fs

    @property
    def duration(self) -> float:
        return self._bare().duration

    @property
    def finished(self) -> bool:
        """False while a live recording that is followed has no end yet."""
        return True

    def updates(
        self, sampfrom: int = 0, *, poll_seconds: float = 0.2, timeout: float | None = None
    ) -> Iterator[Recording]:
        """Yield consecutive windows from a frame on, as they appear, until the file is finished.

        After `timeout` seconds without a new frame, raise `IncompleteError`.
        """
        waiting_since = time.monotonic()
        while True:
            finished, signal = self.finished, self.signals[0]
            if signal.length > sampfrom:
                yield self.read(sampfrom=sampfrom, sampto=signal.length)
                sampfrom, waiting_since = signal.length, time.monotonic()
            elif finished:
                return
            elif timeout is not None and time.monotonic() - waiting_since >= timeout:
                raise IncompleteError(
                    f"{self._name}: has not grown for {timeout:g} s; check that its writer runs"
                )
            else:
                time.sleep(poll_seconds)

    def read(
        self,
        start: Seconds | None = None,
        stop: Seconds | None = None,
        *,
        leads: Leads | None = None,
        sampfrom: int | None = None,
        sampto: int | None = None,
    ) -> Recording:
        """Return a window in seconds or in frames, of the leads named. By default, everything.

        Reading everything checks every byte of an .ecgz. A window reads only its own blocks.
        """
        whole = start is None and stop is None and sampfrom is None and sampto is None
        with located(self._name):
            if whole and isinstance(opened := self._require_open(), StoredFile):
                opened.container.check()
            recording = self.recording if whole and leads is None else self._bare()
            if leads is not None:
                recording = recording.select(leads)
            if not whole:
                recording = recording.window(start, stop, sampfrom=sampfrom, sampto=sampto)
            fits = sum(signal.stored for signal in recording.signals) <= _LOADED_SAMPLES
            if fits and isinstance(stored := self._opened, StoredFile):
                own = (s for s in recording.signals if s.source is stored.source)
                stored.source.prefetch((s.channel, s.first, s.first + s.stored) for s in own)
            return recording.load() if fits else recording

    def close(self) -> None:
        """End reading. A file object that was passed in stays open."""
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> StoredFile | Recording:
        if self._closed:
            raise InputError(f"{self._name}: is closed; open it again")
        return self._opened

    def _bare(self) -> Recording:
        opened = self._require_open()
        return opened.bare if isinstance(opened, StoredFile) else opened


class Follower(Reader):
    """Looks at the file anew whenever it is asked anything."""

    def __init__(self, growing: GrowingFile) -> None:
        self._growing = growing
        super().__init__(growing.latest(), growing.name)

    @property
    def finished(self) -> bool:
        self._require_open()
        return self._growing.finished

    def _require_open(self) -> StoredFile | Recording:
        super()._require_open()
        self._opened = self._growing.latest()
        return self._opened
