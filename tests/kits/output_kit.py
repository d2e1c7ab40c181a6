"""Readings that carry a real server's event, and a web server to post them to."""

import json
import threading
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

from alc_proto import Message

TAKEN_AT = datetime(2026, 12, 25, 1, 30, tzinfo=UTC)
CODEC = "function decodeUplink(input) { return {data: {%s: input.bytes[0], port: input.fPort}}; }"


def real_event(server):
    """From ChirpStack 4.19 or The Things Stack 3.32. Its payload is b"x" on port 1."""
    lines = (Path(__file__).parent / "lorawan" / "events" / f"{server}.txt").read_text().splitlines()
    return json.loads(next(line for line in lines if '"eA=="' in line).partition(" ")[2])


def reading(event, seq=7, **changes):
    event = real_event(event) if isinstance(event, str) else event
    eui = "7e10154440f0c54a"
    message = Message(b"\x15", int(eui, 16), 0xABC, seq, False, eui, TAKEN_AT, fport=2)
    return replace(message, event=event and json.dumps(event).encode(), **changes)


def codec_file(folder, name):
    """Its codec gives the first byte under this name."""
    (folder / f"{name}.js").write_text(CODEC % name)
    return str(folder / f"{name}.js")


class Post(NamedTuple):
    path: str
    headers: dict
    body: bytes


@contextmanager
def web_server(answer=lambda post: 204, tls=None, port=0):
    """Gives its HOST:PORT and a list of posts. `answer` gives a status, or that with headers and a body."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            post = Post(self.path, dict(self.headers), self.rfile.read(int(self.headers["Content-Length"])))
            posts.append(post)
            if (reply := answer(post)) is None:
                return
            status, headers, body = reply if isinstance(reply, tuple) else (reply, {}, b"")
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        if tls is not None:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", posts
        finally:
            server.shutdown()
