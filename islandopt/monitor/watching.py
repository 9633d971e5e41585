"""The report of a run that goes on, served on loopback. It reads the run's folder, and serves no file of it."""

import contextlib
import json
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from ..results.result import RunResult
from ..support.errors import IslandoptError
from . import report, status
from .markup import cell, flag, marked_up
from .summary import duration

_SILENT = 30.0  # seconds without a status, after which a run seems dead
_REST = 4  # times as long as a report took to make, before the next is made
_HOSTS = ("127.0.0.1", "localhost", "[::1]")
_ALLOWED = "; script-src 'self'; connect-src 'self'"
_SCRIPT = """
let version = "";
async function renew() {
  try {
    const now = await (await fetch("now")).json();
    document.getElementById("now").innerHTML = now.html;
    if (now.version !== version) {
      document.getElementById("report").innerHTML = await (await fetch("report")).text();
      version = now.version;
    }
  } catch (error) {
    document.getElementById("now").innerHTML = '<p class="running">islandopt watch has ended.</p>';
  }
  setTimeout(renew, 1000);
}
renew();
"""


class Watcher:
    def __init__(self, folder: Path) -> None:
        self.folder, self._making = folder, threading.Lock()
        self.body, self.version, self._running = "", "", False
        self._due, self._seen, self._seen_at = 0.0, 0.0, 0.0

    def _stored(self) -> str:
        """Text that changes with what a report is made from."""
        with contextlib.suppress(OSError):
            found = (path for name in ("checkpoint-*", "*.jsonl", "result.npz") for path in self.folder.glob(name))
            return str(max((path.stat().st_mtime_ns for path in found), default=0))
        return self.version

    def renew(self) -> None:
        with self._making:
            if (stored := self._stored()) == self.version or (self.body and time.monotonic() < self._due):
                return
            began = time.monotonic()
            try:
                result = RunResult._load(self.folder)
                self.body, self._running = report.body(result), result.stop == "running"
            except (IslandoptError, OSError) as error:
                self.body = self.body or f'<p class="note">Waiting for the run: {cell(error)}</p>'
            self.version, self._due = stored, time.monotonic() + _REST * (time.monotonic() - began)

    def now(self) -> str:
        try:
            found = json.loads((self.folder / status.FILE).read_text("utf-8"))
        except (OSError, ValueError):
            return '<p class="running">This run has not ended, and nothing is under way.</p>' * self._running
        if found["time"] != self._seen:  # the driver's clock may not be this machine's
            self._seen, self._seen_at = found["time"], time.monotonic()
        age = time.time() - found["time"] if found["lasts"] else time.monotonic() - self._seen_at
        dead = flag(f" No news for {duration(age)}: the run may have been killed.") * (
            age > _SILENT and not found["lasts"]
        )
        rows = [
            [duration(seconds + age), flag("slow" * bool(slow)), cell(x)] for x, seconds, slow in found["under_way"]
        ]
        usual = f", where {duration(found['usual'])} is usual" * (found["usual"] >= 0.05)
        designs = marked_up("Under way" + usual, ("for", "", "design"), rows)
        return f'<p class="running">{cell(found["headline"]).replace("  ", " · ")}{dead}</p>{designs}'

    def page(self) -> str:
        parts = f'<div id="now">{self.now()}</div><div id="report">{self.body}</div>'
        return f'{report.head(self.folder.name, _ALLOWED)}{parts}<script src="renew.js"></script></html>'


def server(folder: Path, port: int) -> ThreadingHTTPServer:
    watcher = Watcher(folder)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            path, host = self.path.partition("?")[0], self.headers.get("Host", "").lower()
            if not any(host == name or host.startswith(f"{name}:") for name in _HOSTS):
                return self.send_error(HTTPStatus.FORBIDDEN)  # another site's page, which has pointed its name here
            if path == "/":
                watcher.renew()
                return self._send("text/html", watcher.page())
            if path == "/now":
                if not watcher._making.locked():
                    threading.Thread(target=watcher.renew, daemon=True).start()
                return self._send("application/json", json.dumps({"html": watcher.now(), "version": watcher.version}))
            fixed = {"/report": ("text/plain", watcher.body), "/renew.js": ("text/javascript", _SCRIPT)}
            return self._send(*fixed[path]) if path in fixed else self.send_error(HTTPStatus.NOT_FOUND)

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
