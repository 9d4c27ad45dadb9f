"""Serve the page on loopback, to whoever knows the token in its address."""

import json
import math
import os
import secrets
import threading
import warnings
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from itertools import islice
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.listing import Filter, records
from ecgcodec.archive.lookup import split_address
from ecgcodec.archive.remote_store import open_store
from ecgcodec.archive.runners import process_pool
from ecgcodec.errors import EcgCodecError, UsageError
from ecgcodec.storage.opening import located_at
from ecgcodec.viewer.overview import overview_part
from ecgcodec.viewer.shown import Shown, description, window

_HOST = "127.0.0.1"
_MOST_ROWS = 200
_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "json": "application/json",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Viewer(ThreadingTCPServer):
    """Beats are found in a second process, so that the strip never waits for them."""

    daemon_threads = True

    def __init__(self, shown: Shown, port: int) -> None:
        address = split_address(located_at(shown.path))
        self._store = open_store(address[0]) if address and not address[1] else None
        if self._store is None:
            description(shown)  # What cannot be read is refused here, not in the browser.
        self._shown, self._token = shown, secrets.token_urlsafe(24)
        self._pool, self._restarting = process_pool(1), threading.Lock()
        static = files("ecgcodec.viewer") / "static"
        self._static = {file.name: file.read_bytes() for file in static.iterdir() if file.is_file()}
        try:
            super().__init__((_HOST, port), _Handler)
        except OSError as error:
            raise EcgCodecError(f"port {port}: {error.strerror}; choose another") from error

    @property
    def address(self) -> str:
        return f"http://{_HOST}:{self.server_address[1]}/{self._token}/"

    def server_close(self) -> None:
        super().server_close()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def answer(self, host: str | None, target: str) -> tuple[HTTPStatus, str, bytes]:
        """Return the status, the kind of content, and the content."""
        path, _, query = target.partition("?")
        token, slash, name = path[1:].partition("/")
        # Another site can point its own name at this machine, but cannot change the Host header.
        # The port may differ, behind an SSH tunnel.
        ours = (host or "").partition(":")[0] in (_HOST, "localhost")
        if not (ours and slash and secrets.compare_digest(token.encode(), self._token.encode())):
            return _refusal(HTTPStatus.FORBIDDEN, "open the address that ecgcodec view printed")
        if (name := name or "index.html") in self._static:
            return HTTPStatus.OK, name.rpartition(".")[2], self._static[name]
        try:
            value = self._data(name, dict(parse_qsl(query, True, errors="surrogateescape")))
        except (EcgCodecError, OSError, MemoryError) as error:
            return _refusal(HTTPStatus.UNPROCESSABLE_ENTITY, str(error) or "out of memory")
        if value is None:
            return _refusal(HTTPStatus.NOT_FOUND, "there is no such page")
        return HTTPStatus.OK, "json", json.dumps(value).encode()

    def _data(self, name: str, query: dict[str, str]) -> Any:
        record = query.get("record", "") if self._store else ""
        shown = replace(self._shown, record=record, group=query.get("group"))
        match name:
            case "source":
                paths = filter(None, (shown.path, shown.overlay))
                names = [os.path.basename(p.partition("?")[0].rstrip("/\\")) for p in paths]
                return {"names": names, "archive": self._store is not None}
            case "records" if self._store:
                return self._records(query.get("search", ""), int(_number(query, "skip")))
            case "recording":
                return description(shown)
            case "window":
                return window(shown, _number(query, "start"), _number(query, "stop"))
            case "overview":
                return self._overview(shown, _number(query, "start"))
        return None

    def _records(self, search: str, skip: int) -> dict[str, Any]:
        assert self._store is not None
        words = search.casefold().split()
        with checked_catalog(self._store, [], facts=True) as catalog:
            found = (
                row
                for row in records(catalog, Filter(), self._shown.identifying)
                if all(word in _searched(row) for word in words)
            )
            rows = list(islice(found, skip, skip + _MOST_ROWS + 1))
        return {"rows": rows[:_MOST_ROWS], "more": len(rows) > _MOST_ROWS}

    def _overview(self, shown: Shown, start: float) -> dict[str, Any]:
        pool = self._pool
        try:
            return pool.submit(_quiet_part, shown, start).result()
        except BrokenExecutor as error:
            with self._restarting:
                self._pool = process_pool(1) if pool is self._pool else self._pool
            raise EcgCodecError("the process that finds beats was lost; reload the page") from error


def _quiet_part(shown: Shown, start: float) -> dict[str, Any]:
    """The server has opened the same files, and has given their warnings."""
    with warnings.catch_warnings(action="ignore"):
        return overview_part(shown, start)


def _searched(row: dict[str, Any]) -> str:
    keys = "path", "format", "loss", "patient_id", "patient_name", "start_time"
    return " ".join(str(row.get(key) or "") for key in keys).casefold()


def _number(query: dict[str, str], name: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(query.get(name, 0))) and 0 <= value < 2**53:
            return value
    raise UsageError(f"{name} must be a number, 0 or more")


def _refusal(status: HTTPStatus, message: str) -> tuple[HTTPStatus, str, bytes]:
    return status, "json", json.dumps({"error": message}).encode()


class _Handler(BaseHTTPRequestHandler):
    server: Viewer

    def do_GET(self) -> None:
        status, kind, content = self.server.answer(self.headers["Host"], self.path)
        with suppress(ConnectionError):  # The page has moved on.
            self.send_response(status)
            self.send_header("Content-Type", f"{_TYPES[kind]}; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            for header in _HEADERS.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        """A log would hold the token and the names of records."""
