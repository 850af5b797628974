"""A web server for the files in a folder, with the faults that real ones have."""

import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


class RangeServer(ThreadingHTTPServer):
    """`fault(number)` names what goes wrong with a request, counted from 0, or gives None."""

    request_queue_size = 64

    def __init__(self, folder, delay=0.0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.delay = Path(folder), delay
        self.fault = lambda number: None
        self.sends_etag, self.authorization = True, None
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
        self.requests, self.sent, self.most_at_once = [], 0, 0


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
            fault = server.fault(len(server.requests))
            server.requests.append(self.path)
            server.active += 1
            server.most_at_once = max(server.most_at_once, server.active)
        time.sleep(server.delay)
        with server.lock:
            server.active -= 1
        path = server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        if server.authorization not in (None, self.headers["Authorization"]):
            self._start(401, 0)
        elif isinstance(fault, int) or not path.is_file():
            self._start(fault or 404, 0)
        elif fault in ("silence", "hang up"):
            server.closing.wait(30 * (fault == "silence"))
            self.close_connection = True
        else:
            self._send(path, fault)

    def _start(self, status, length, **headers):
        self.send_response(status)
        for name, value in (headers | {"Content_Length": length}).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def _send(self, path, fault):
        status, size = path.stat(), path.stat().st_size
        headers = {"ETag": f'"{status.st_mtime_ns}"'} if self.server.sends_etag else {}
        match = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        start, stop, is_part = 0, size, bool(match) and fault != "no ranges"
        if is_part:
            first, last = (int(text) if text else None for text in match.groups())
            start = max(0, size - last) if first is None else first
            stop = size if first is None or last is None else min(size, last + 1)
            if start >= size:
                self._start(416, 0)
                return
            start += fault == "other range"
            headers["Content_Range"] = f"bytes {start}-{stop - 1}/{size}"
        headers |= {"Content_Encoding": "gzip"} if fault == "encoded" else {}
        count = (stop - start) // (2 if fault in ("cut", "quietly cut") else 1)
        self._start(206 if is_part else 200, stop - start if fault == "cut" else count, **headers)
        self.close_connection = fault == "cut"
        with path.open("rb") as file:
            file.seek(start)
            while count and self.command == "GET":
                piece = file.read(min(count, 2**20))
                self.wfile.write(piece)
                count -= len(piece)
                with self.server.lock:
                    self.server.sent += len(piece)
