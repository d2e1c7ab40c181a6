"""Connections, aioquic's streams and kcp behind one interface, on a `Network` and the loop's clock.

A stack is an async context manager that gives an object with `send(message, lane)`, and calls
`deliver(message, lane)` at the server. For aioquic a lane is a stream, and for kcp a conversation. Neither
has deadlines or priorities, and neither makes a sender wait.

aioquic orders its streams through a set of objects, so its figures with two streams can differ between runs.
"""

import asyncio
from contextlib import asynccontextmanager
from functools import partial
from ssl import CERT_NONE

from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.events import StreamDataReceived
from kcp import KCP

from alc_proto import dial, serve
from support.paths.kcp_tunnel import TICK, WINDOW
from support.speed.stack_aioquic import OPTIONS, server_configuration

HANDSHAKE = 5  # round trips, after which nothing of aioquic's handshake is in flight
LEAST_WAIT = 1e-4  # seconds; aioquic may ask for a time that has passed, and a virtual clock would stand


def now():
    return asyncio.get_running_loop().time()


@asynccontextmanager
async def connections(network, config, deliver):
    """There is no handshake, so it starts with no knowledge of the path."""

    async def handler(connection):
        async for message in connection:
            deliver(message.data, message.lane)

    async with serve(handler, network.server), dial(network.client(), config) as connection:
        yield connection


class QuicEnd:
    def __init__(self, quic, on_data=None):
        self.quic, self.on_data = quic, on_data
        self.output = self.timer = None

    def receive(self, datagram, address=None):
        self.quic.receive_datagram(datagram, ("peer", 0), now())
        self.transmit()

    def expire(self):
        self.quic.handle_timer(now())
        self.transmit()

    def transmit(self):
        while event := self.quic.next_event():
            if isinstance(event, StreamDataReceived):
                self.on_data(event)
        for datagram, _ in self.quic.datagrams_to_send(now()):
            self.output(datagram)
        if self.timer:
            self.timer.cancel()
        if (due := self.quic.get_timer()) is not None:
            self.timer = asyncio.get_running_loop().call_at(max(due, now() + LEAST_WAIT), self.expire)


class QuicStreams:
    """A lane's messages have one size, so aioquic is spared the bytes that would frame them."""

    def __init__(self, lanes, deliver):
        self.lanes, self.deliver = list(lanes), deliver
        self.sizes, self.buffers = {}, {lane: bytearray() for lane in lanes}
        client = QuicConnection(configuration=QuicConfiguration(verify_mode=CERT_NONE, **OPTIONS))
        server = QuicConnection(
            configuration=server_configuration(),
            original_destination_connection_id=client.original_destination_connection_id,
        )
        self.near, self.far = QuicEnd(client), QuicEnd(server, self.on_data)

    async def send(self, message, lane):
        self.sizes[lane] = len(message)
        self.near.quic.send_stream_data(4 * self.lanes.index(lane), message)
        self.near.transmit()

    def on_data(self, event):
        lane = self.lanes[event.stream_id // 4]
        buffer, size = self.buffers[lane], self.sizes[lane]
        buffer += event.data
        while len(buffer) >= size:
            self.deliver(buffer[:size], lane)
            del buffer[:size]


async def attach(network, near, far):
    """Put two ends, each with `receive` and `output`, on the network."""

    def at_server(datagram, address):
        far.output = lambda answer: network.server.send(answer, address)
        far.receive(datagram)

    link = network.client()
    near.output = link.send
    await link.open(near.receive)
    await network.server.open(at_server)


@asynccontextmanager
async def aioquic(network, config, deliver):
    """The handshake has the network's delay and none of its losses, and its bytes are not counted."""
    streams, loop, delay = (
        QuicStreams(config.lanes, deliver),
        asyncio.get_running_loop(),
        network.config.delay,
    )
    near, far = streams.near, streams.far
    near.output = lambda datagram: loop.call_later(delay, far.receive, datagram)
    far.output = lambda datagram: loop.call_later(delay, near.receive, datagram)
    near.quic.connect(("peer", 0), now())
    near.transmit()
    await asyncio.sleep(HANDSHAKE * 2 * delay)
    for _ in config.lanes:  # streams are opened in order
        near.quic.send_stream_data(near.quic.get_next_available_stream_id(), b"")
    await attach(network, near, far)
    yield streams


class KcpEnd:
    """Fast mode. It is flushed after each message and datagram, so nothing new waits for its tick."""

    def __init__(self, lanes, window, deliver=None):
        self.lanes, self.deliver = list(lanes), deliver
        self.output = self.timer = None
        self.cores = [
            KCP(number, no_delay=True, update_interval=TICK, resend_count=2, no_congestion_control=True)
            for number in range(len(lanes))
        ]
        for core in self.cores:
            core.set_window_size(window, WINDOW)
            core.include_outbound_handler(lambda _, datagram: self.output(datagram))

    def update(self):
        for core in self.cores:
            core.update(round(now() * 1000))

    def tick(self):
        """It ticks only while something is unacknowledged, which saves time and changes nothing."""
        self.update()
        is_busy = any(core.get_outbound_packets() for core in self.cores)
        self.timer = asyncio.get_running_loop().call_later(TICK / 1000, self.tick) if is_busy else None

    async def send(self, message, lane):
        core = self.cores[self.lanes.index(lane)]
        self.update()
        core.enqueue(message)
        core.flush()
        if not self.timer:
            self.tick()

    def receive(self, datagram, address=None):
        number = int.from_bytes(datagram[:4], "little")
        core = self.cores[number]
        self.update()
        core.receive(datagram)
        for message in core.get_all_received():
            self.deliver(message, self.lanes[number])
        core.flush()


@asynccontextmanager
async def kcp(network, config, deliver, window=WINDOW):
    near = KcpEnd(config.lanes, window)
    await attach(network, near, KcpEnd(config.lanes, window, deliver))
    yield near


STACKS = {"alc_proto": connections, "aioquic": aioquic, "kcp": kcp}
# Fast mode has no congestion control, so behind a bottleneck its user must choose a window that suits it.
NARROW_KCP = {f"kcp, window {window}": partial(kcp, window=window) for window in (32, 128)}
