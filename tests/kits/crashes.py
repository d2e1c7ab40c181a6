"""A spooling gateway that is killed again and again under load, in front of a broker that restarts."""

import asyncio
import json
import time
from collections import Counter
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from itertools import count
from random import Random

from alc_proto import SenderConfig, connect
from kits.cli_kit import free_port, started, wait_for
from kits.gateway_kit import Mosquitto, scrape, send

WINDOW = 16
MOST_OUT, MOST_IN_FLIGHT = (
    1000,
    100,
)  # what docs/reference/outputs.md allows a crash and a broken connection to repeat


@dataclass
class Toll:
    senders: int
    kills: int = 0
    restarts: int = 0
    confirmed: set = field(default_factory=set)
    unconfirmed: int = 0
    published: Counter = field(default_factory=Counter)
    names: dict = field(default_factory=dict)
    """For each message, what its publications called it."""

    @property
    def lost(self):
        return self.confirmed - self.published.keys()

    @property
    def repeats(self):
        return self.published.total() - len(self.published)

    @property
    def most_repeats(self):
        """A broker that restarts also repeats what it had in flight to the subscriber: up to 20."""
        return self.kills * (MOST_OUT + WINDOW * self.senders) + self.restarts * (MOST_IN_FLIGHT + 20)


def endure(folder, kills, senders=10):
    """The broker restarts at about every third kill."""
    rng, toll = Random(0), Toll(senders)
    url = f"udp://127.0.0.1:{free_port()}"
    with Mosquitto(folder, "max_queued_messages 0") as broker, broker.subscriber() as heard:
        command = "receive", url, "--to", broker.url, "--spool", folder / "alc.spool", "--wait", "forever"

        def torment():
            for _ in range(kills):
                with started(*command) as gateway:
                    _live_a_while(gateway, broker, rng, toll)
                    assert gateway.process.poll() is None, gateway.stderr
                toll.kills += 1

        asyncio.run(_under_load(url, toll, torment))
        with started(*command, "--metrics", "127.0.0.1:0") as gateway:
            wait_for(lambda: not scrape(gateway)["alc_spool_messages"])
            send(url, [b"the end"])
            wait_for(lambda: heard and b"the end" in heard[-1][1])
            assert gateway.stop() == 0, gateway.stderr
    for record in (json.loads(payload) for _, payload in heard[:-1]):
        toll.published[record["data"]] += 1
        toll.names.setdefault(record["data"], set()).add(
            (record["sender_id"], record["run_id"], record["seq"])
        )
    return toll


def _live_a_while(gateway, broker, rng, toll):
    if toll.kills and rng.random() < 0.1:  # killed while it starts
        time.sleep(rng.uniform(0, 0.6))
        return
    gateway.said("listening on")
    time.sleep(rng.uniform(0.05, 0.6))
    if not toll.kills or rng.random() < 0.3:
        broker.stop()
        time.sleep(rng.uniform(0, 0.4))
        broker.start()
        time.sleep(rng.uniform(0, 0.6))
        toll.restarts += 1


async def _under_load(url, toll, work):
    async def keep_sending(sender, sender_id):
        for number in count():
            text = f"{sender_id}-{number}"
            receipts.append((text, await sender.send(text.encode())))
            await asyncio.sleep(0.005)

    receipts = []
    async with AsyncExitStack() as stack:
        tasks = []
        for sender_id in range(1, toll.senders + 1):
            config = SenderConfig(sender_id=sender_id, window=WINDOW, deadline=1.5)
            sender = await stack.enter_async_context(connect(url, config))
            tasks.append(asyncio.create_task(keep_sending(sender, sender_id)))
        try:
            await asyncio.to_thread(work)
        finally:
            for task in tasks:
                task.cancel()
                with suppress(asyncio.CancelledError):
                    await task
    toll.confirmed = {text for text, receipt in receipts if receipt.outcome}
    toll.unconfirmed = len(receipts) - len(toll.confirmed)
