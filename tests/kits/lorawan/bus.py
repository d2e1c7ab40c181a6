"""A connection to a broker on the loopback interface, at QoS 0 as the network servers use."""

import asyncio
import socket
from contextlib import asynccontextmanager

from paho.mqtt.client import CallbackAPIVersion, Client

from kits.cli_kit import PATIENCE

BROKER_SETTINGS = ("allow_anonymous true", "set_tcp_nodelay true")
"""For `Mosquitto`. With Nagle's algorithm each step of a fleet would wait 40 ms."""


class Bus:
    """`inbox` fills with (topic, payload). It runs on the loop, with no thread."""

    def __init__(self, client):
        self.inbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
        self._client = client
        client.on_message = lambda _, __, message: self.inbox.put_nowait((message.topic, message.payload))

    async def publish(self, events):
        for topic, payload in events:
            self._client.publish(topic, payload)
            async with asyncio.timeout(PATIENCE):
                while self._client.want_write():  # the socket is full
                    await asyncio.sleep(0.001)
                    self._client.loop_write()


@asynccontextmanager
async def connected(port, filters):
    loop, subscribed = asyncio.get_running_loop(), asyncio.Event()
    client = Client(CallbackAPIVersion.VERSION2)
    bus = Bus(client)
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", port, keepalive=0)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    descriptor = client.socket().fileno()
    loop.add_reader(descriptor, client.loop_read)
    try:
        client.subscribe([(each, 0) for each in filters])
        await asyncio.wait_for(subscribed.wait(), PATIENCE)
        yield bus
    finally:
        loop.remove_reader(descriptor)
        client.disconnect()
