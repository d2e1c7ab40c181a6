"""What lies between a publisher and its broker, and a stand-in for brokers that behave unlike mosquitto."""

import asyncio
from contextlib import asynccontextmanager, suppress

HANG_UP, IGNORE = "hang up", "ignore"
_CONNECT, _PUBLISH, _UNSUBSCRIBE = 1, 3, 10
_REFUSALS_OF_VERSION_5 = {"refuses": b"\x20\x02\x00\x01", "misleads": b"\x20\x02\x00\x02", HANG_UP: b""}


@asynccontextmanager
async def _serving(handle):
    """A loopback port. Each connection is closed when `handle` ends, and all are at the end."""
    tasks = set()

    async def serve(reader, writer):
        tasks.add(asyncio.current_task())
        with suppress(OSError, EOFError, asyncio.CancelledError):
            await handle(reader, writer)
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _read_packet(reader):
    """Its first byte and its body."""
    [first], length, shift = await reader.readexactly(1), 0, 0
    while True:
        [byte] = await reader.readexactly(1)
        length, shift = length | (byte & 127) << shift, shift + 7
        if byte < 128:
            return first, await reader.readexactly(length)


class Relay:
    """A path to a TCP port, with a round trip and a rate in bytes a second. While `is_dead`, nothing passes.

    With `old`, it passes only MQTT 3.1.1, which makes mosquitto an old broker: "refuses" answers another
    version with return code 1, as section 3.1.2.2 of that standard asks, and HANG_UP does as RabbitMQ 3 did.
    "misleads" answers with return code 2, which an MQTT 5 client cannot parse.
    """

    def __init__(self, port, *, round_trip=0.0, rate=None, old=None):
        self._port, self._delay, self._rate, self._old = port, round_trip / 2, rate, old
        self.is_dead = False

    @asynccontextmanager
    async def running(self):
        async with _serving(self._relay) as port:
            yield f"mqtt://127.0.0.1:{port}"

    async def _relay(self, reader, writer):
        start = await reader.readexactly(9) if self._old else b""  # up to a short CONNECT's version
        if self._old and start[-1] != 4:
            await reader.readexactly(start[1] - 7)
            writer.write(_REFUSALS_OF_VERSION_5[self._old])
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        far_writer.write(start)
        outward = asyncio.create_task(self._carry(reader, far_writer))
        try:
            await self._carry(far_reader, writer)
        finally:
            outward.cancel()
            far_writer.close()

    async def _carry(self, reader, writer):
        loop, on_the_way = asyncio.get_running_loop(), asyncio.Queue()

        async def deliver():
            while (item := await on_the_way.get()) is not None:
                await asyncio.sleep(item[0] - loop.time())
                if not (self.is_dead or writer.is_closing()):
                    writer.write(item[1])

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(deliver())
            with suppress(OSError):
                while data := await reader.read(64 if self._rate else 65536):
                    if self._rate:
                        await asyncio.sleep(len(data) / self._rate)
                    on_the_way.put_nowait((loop.time() + self._delay, data))
            on_the_way.put_nowait(None)
        writer.close()


class StandInBroker:
    """Speaks MQTT 5 to a publisher at QoS 1. `judge(topic, payload)` gives a reason code, HANG_UP or IGNORE.

    If it gives bytes, they are the broker's last words.
    It hangs up on the first `hang_ups` logins, as a port forwarder does while its broker starts.
    """

    def __init__(self, judge=lambda topic, payload: 0, *, hang_ups=0, properties=b""):
        self.judge, self._hang_ups, self._properties = judge, hang_ups, properties
        self.taken, self.versions = [], []
        self.tries = self.pings = 0

    @asynccontextmanager
    async def running(self):
        async with _serving(self._converse) as port:
            yield f"mqtt://127.0.0.1:{port}"

    async def _converse(self, reader, writer):
        while True:
            first, body = await _read_packet(reader)
            if first >> 4 == _CONNECT:
                self.versions.append(body[6])
                if len(self.versions) <= self._hang_ups:
                    return
                rest = bytes([len(self._properties)]) + self._properties if body[6] == 5 else b""
                writer.write(bytes([0x20, 2 + len(rest), 0, 0]) + rest)
            elif first >> 4 == _UNSUBSCRIBE:  # the publisher's ping
                self.pings += 1
                writer.write(b"\xb0\x04" + body[:2] + b"\x00\x11")  # no subscription existed
            elif first >> 4 != _PUBLISH or not self._answer(body, writer):
                return

    def _answer(self, body, writer):
        end = 2 + int.from_bytes(body[:2])
        topic, packet_id, payload = body[2:end].decode(), body[end : end + 2], body[end + 3 :]
        self.tries += 1
        verdict = self.judge(topic, payload)
        if isinstance(verdict, int):
            writer.write(b"\x40\x03" + packet_id + bytes([verdict]))
            if verdict < 0x80:
                self.taken.append(payload)
        if isinstance(verdict, bytes):
            writer.write(verdict)
            return False
        return verdict != HANG_UP
