"""Stand-ins for KISS modems behind TCP. Each answers as its firmware's source does."""

import asyncio
from contextlib import asynccontextmanager

from alc_proto.links.kiss_framing import Deframer, frame


class Modem(asyncio.Protocol):
    """One that takes every data frame and never answers a command."""

    def __init__(self):
        self.frames, self.commands = [], []
        self.connections = self.open_connections = 0

    def connection_made(self, transport):
        self.transport, self._deframer = transport, Deframer(65535, other=self.command)
        self.connections += 1
        self.open_connections += 1

    def connection_lost(self, exc):
        self.open_connections -= 1

    def data_received(self, data):
        for each in self._deframer.feed(data):
            self.transmit(each)

    def transmit(self, data):
        self.frames.append(data)

    def command(self, body):
        self.commands.append(body)

    def hear(self, data):
        self.transport.write(frame(data))

    def say(self, text):
        """Send the host a frame, given in hex from its command byte on."""
        self.transport.write(bytes.fromhex(f"c0 {text} c0"))


class MeshCore(Modem):
    """examples/kiss_modem/KissModem.cpp: it holds one frame until `finish`, and has only port 0."""

    busy = False

    def transmit(self, data):
        if self.busy:
            self.say("06 f1 07")
        else:
            self.busy = True
            super().transmit(data)

    def command(self, body):
        if body[0] == 0x06:
            self.say("06 f1 05")  # an unknown command

    def finish(self, *, sent=True):
        self.busy = False
        self.say(f"06 f8 {sent:02x}")


@asynccontextmanager
async def served(modem):
    """The modem's URL."""
    server = await asyncio.get_running_loop().create_server(lambda: modem, "127.0.0.1", 0)
    try:
        yield f"kiss+tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        if modem.open_connections:
            modem.transport.abort()
