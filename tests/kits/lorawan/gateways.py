"""The two ways to run a gateway, as a fleet sees them.

`delivery()` waits for the next reading. `answers` counts the commands published, where that is known.
"""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import datetime

from alc_proto import listen
from kits.cli_kit import started
from kits.lorawan.bus import connected
from kits.lorawan.oracle import Delivery


class Listener:
    def __init__(self, receiver):
        self.receiver = receiver

    async def delivery(self):
        message = await self.receiver.receive()
        how = message.recovered, message.estimated, message.fport
        return Delivery(message.dev_eui, message.data, message.taken_at.timestamp(), *how)

    @property
    def answers(self):
        return self.receiver.stats.feedback_frames - self.receiver.stats.link_errors


@asynccontextmanager
async def listening(url, config):
    """`listen`, in this process."""
    async with listen(url, config) as receiver:
        yield Listener(receiver)


class Process:
    answers = 0

    def __init__(self, running, bus):
        self.running, self._bus = running, bus
        self.topics = set()

    async def delivery(self):
        topic, payload = await self._bus.inbox.get()
        self.topics.add(topic)
        return delivery_from(payload)


@asynccontextmanager
async def receiving(url, port, *options, topic="readings"):
    """`alc receive`, publishing to the broker on this port."""
    async with connected(port, [f"{topic}/#"]) as bus:
        with started("receive", url, "--to", f"mqtt://127.0.0.1:{port}/{topic}", *options) as running:
            await asyncio.to_thread(running.said, "listening on")
            yield Process(running, bus)


def delivery_from(text):
    fields = json.loads(text)
    taken_at = datetime.fromisoformat(fields["taken_at"]).timestamp()
    how = fields["recovered"], fields["estimated"], fields.get("fport")
    return Delivery(fields["dev_eui"], bytes.fromhex(fields["hex"]), taken_at, *how)
