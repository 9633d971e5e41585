"""The page of a run that goes on, served on loopback. It reads the run's folder, and serves no file of it."""

import contextlib
import json
import threading
import time
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

from threadpoolctl import threadpool_limits

from ..results.result import RunResult
from ..support.errors import IslandoptError
from . import report
from .drawable import printable
from .following import Follower
from .page import evaluations, state
from .page.markup import note

_HOSTS = ("127.0.0.1", "localhost", "[::1]")
# After a part has been made, so many times as long passes before it is made again. That leaves the machine to the run.
_REST, _SLOW_REST, _LEAST_SLOW_REST = 1.0, 10.0, 5.0  # and for importance, at least so many seconds


class Watcher:
    """It works only while a page asks."""

    def __init__(self, folder: Path) -> None:
        self._follower, self._lock = Follower(folder), threading.Lock()
        self._parts: dict[str, tuple[str, object]] = {}  # by section, and "table": a version, and the content
        self._result: RunResult | None = None
        self._stored: object = None
        self._why, self._due = "", 0.0
        self._analysed: RunResult | None = None
        self._analysis, self._analysis_due = "", 0.0

    def news(self, known: Mapping[str, str]) -> dict[str, object]:
        """The parts that a page with these versions lacks."""
        with self._lock:
            self._renew()
            if (result := self._result) is None:
                self._put("state", state.waiting(self._follower.folder.name, self._why))
            else:
                news = self._follower.news()
                self._put("state", state.top(result, news))
                self._put("under-way", state.under_way(news))
                self._put("importance", self._importance(result))
            changed = {key: part for key, part in self._parts.items() if known.get(key) != part[0]}
            return {key: {"version": version, "content": content} for key, (version, content) in changed.items()}

    def _put(self, key: str, content: object) -> None:
        content = printable(content) if isinstance(content, str) else content
        if key not in self._parts or self._parts[key][1] != content:
            self._parts[key] = str(time.time_ns()), content

    def _renew(self) -> None:
        if time.monotonic() < self._due or (stored := self._follower.stored()) == self._stored:
            return
        began, self._stored = time.monotonic(), stored
        try:
            self._result = self._follower.result() if stored else None
        except (IslandoptError, OSError) as error:
            self._why = str(error)
            return
        rows = evaluations.Rows(self._result) if self._result else None
        parts = report.sections(rows) if rows else dict.fromkeys(self._parts, "")
        for key, content in {**parts, "table": rows and evaluations.packed(rows)}.items():
            self._put(key, content)
        self._due = time.monotonic() + _REST * (time.monotonic() - began)

    def _importance(self, result: RunResult) -> str:
        """It is worked out in another thread, and shown with its age."""
        if result is not self._analysed and time.monotonic() >= self._analysis_due:
            self._analysis_due = float("inf")
            threading.Thread(target=self._analyse, args=(result,), daemon=True).start()
        behind = result.nfev - self._analysed.nfev if self._analysed and self._analysis else 0
        return self._analysis + note(
            f"This goes by the first {result.nfev - behind:,} evaluations, of {result.nfev:,}." * (behind > 0)
        )

    def _analyse(self, result: RunResult) -> None:
        began = time.monotonic()
        try:
            with threadpool_limits(1):
                self._analysis = report.importance(result)
        finally:
            rest = max(_SLOW_REST * (time.monotonic() - began), _LEAST_SLOW_REST)
            self._analysed, self._analysis_due = result, time.monotonic() + rest


def server(folder: Path, port: int) -> ThreadingHTTPServer:
    watcher = Watcher(folder)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            (path, _, query), host = self.path.partition("?"), self.headers.get("Host", "").lower()
            if not any(host == name or host.startswith(f"{name}:") for name in _HOSTS):
                return self.send_error(HTTPStatus.FORBIDDEN)  # another site's page, which has pointed its name here
            if path == "/":
                return self._send("text/html", report.frame(folder.name, {"state": state.waiting(folder.name, "")}))
            if path == "/news":
                return self._send("application/json", json.dumps(watcher.news(dict(parse_qsl(query)))))
            return self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, kind: str, text: str) -> None:
            content = text.encode(errors="replace")
            self.send_response(HTTPStatus.OK)
            headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(content)}
            for name, value in {**headers, "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}.items():
                self.send_header(name, str(value))
            with contextlib.suppress(ConnectionError):
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, *ignored: object) -> None:
            """A line for each request would drown the address."""

    return ThreadingHTTPServer(("127.0.0.1", port), Handler)
