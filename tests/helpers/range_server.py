"""A web server for the files in a folder, with the faults that real ones have."""

import gzip
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np


class RangeServer(ThreadingHTTPServer):
    """`fault(number)` names what goes wrong with a request, counted from 0, or gives None."""

    request_queue_size = 64

    def __init__(self, folder, delay=0.0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.delay = Path(folder), delay
        self.fault = lambda number: None
        self.sends_etag, self.authorization = True, None
        self.status_for_absent, self.retry_after, self.redirects = 404, None, {}
        self.statuses, self.error_body, self.last_headers, self.bodies = {}, b"", None, 0
        self.requests, self.sent, self.active, self.most_at_once = [], 0, 0, 0
        self.lock, self.closing = threading.Lock(), threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Clients hang up on the replies that they refuse."""

    def url(self, name, login=""):
        return f"http://{login}127.0.0.1:{self.server_port}/{name}"

    def start_counting(self):
        self.requests, self.sent, self.most_at_once, self.bodies = [], 0, 0, 0


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_HEAD(self):
        self.do_GET()

    def do_GET(self):
        server = self.server
        with server.lock:
            fault = server.statuses.get(self.path) or server.fault(len(server.requests))
            server.requests.append(self.path)
            server.last_headers = self.headers
            server.active += 1
            server.most_at_once = max(server.most_at_once, server.active)
        time.sleep(server.delay + 0.02 * (fault == "delay"))
        with server.lock:
            server.active -= 1
        path = server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        if server.authorization not in (None, self.headers["Authorization"]):
            self._start(401, 0)
        elif self.path in server.redirects:
            self._start(302, 0, Location=server.redirects[self.path])
        elif isinstance(fault, int):
            self._start(fault, len(server.error_body), Retry_After=server.retry_after)
            self.wfile.write(server.error_body)
        elif not path.is_file():
            self._start(server.status_for_absent, 0)
        elif fault in ("silence", "hang up"):
            server.closing.wait(30 * (fault == "silence"))
            self.close_connection = True
        else:
            self._send(path, fault)

    def _start(self, status, length, **headers):
        self.send_response(status)
        for name, value in (headers | {"Content_Length": length}).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def _send(self, path, fault):
        status, size = path.stat(), path.stat().st_size
        has_etag = self.server.sends_etag and fault != "no etag"
        headers = {"ETag": f'"{status.st_mtime_ns + (fault == "changed")}"'} if has_etag else {}
        match = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        start, stop = 0, size
        is_part = bool(match) and fault not in ("no ranges", "gzipped", "streamed")
        if is_part:
            first, last = (int(text) if text else None for text in match.groups())
            start = max(0, size - last) if first is None else first
            stop = size if first is None or last is None else min(size, last + 1)
            if start >= size:
                self._start(416, 0)
                return
            start += fault == "other range"
            stop = min(stop, start + 20_000) if fault in ("short", "short, no total") else stop
            total = "*" if fault in ("no total", "short, no total") else size
            if fault != "no content range":
                headers["Content_Range"] = f"bytes {start}-{stop - 1}/{total}"
        with path.open("rb") as file:
            file.seek(start)
            body = file.read(stop - start)
        if fault == "changed" and is_part:
            body = bytes(np.frombuffer(body, "u1") ^ 1)
        if fault in ("gzipped", "encoded"):
            body, headers["Content_Encoding"] = gzip.compress(body, 1), "gzip"
        # Without a range, nothing could tell a client that a consistent reply is too short.
        is_cut = fault == "cut" or (fault == "quietly cut" and is_part)
        length, body = len(body), body[: len(body) // 2] if is_cut else body
        length = (
            None if fault in ("no length", "streamed") else length if fault == "cut" else len(body)
        )
        self.close_connection = fault == "cut" or length is None
        headers["Connection"] = "close" if self.close_connection else None
        self._start(206 if is_part else 200, length, **headers)
        self.server.bodies += self.command == "GET"
        for at in range(0, len(body) * (self.command == "GET"), 2**20):
            self.wfile.write(piece := body[at : at + 2**20])
            with self.server.lock:
                self.server.sent += len(piece)
