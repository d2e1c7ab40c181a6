"""An episode of a soak: a server and its diallers under the oracle, with random settings and faults."""

import asyncio
import itertools
from contextlib import suppress
from random import Random

from alc_proto import ClosedError, ConnectionConfig, Lane, ProxyConfig, dial, serve
from alc_proto.testing import Network, run
from kits.connection_kit import KEY, Cable, crash, seeded
from kits.connection_oracle import Oracle
from kits.oracle import Broken

_LIFETIME = 1.5  # seconds for which the network can hold an opening packet
_PEACE = 3600.0  # seconds in which every survivor must have flushed, once the faults have ended


def episode(seed, seconds=40.0):
    """Return the oracle's counts, or raise Broken."""
    with seeded(seed):
        return run(_Episode(Random(seed), seconds).run())


def _random_lane(rng):
    return Lane(
        reliable=rng.random() < 0.5,
        ordered=rng.random() < 0.5,
        latest=rng.random() < 0.25,
        deadline=rng.choice([None, 0.1, 0.7, 3.0]),
        priority=rng.randint(-1, 1),
        reserve=rng.choice([0, 0, 0.1]),
    )


def _random_network(rng):
    delay = rng.choice([0.001, 0.02, 0.3])
    return ProxyConfig(
        channel=rng.choice(["bernoulli:0", "bernoulli:0.1", "bernoulli:0.4", "ge:0.123,0.6", "ge:0.02,0.1"]),
        feedback_channel="same",
        delay=delay,
        jitter=rng.choice([0, 0, delay / 2]),
        duplicate=rng.choice([0, 0.1]),
        reorder=rng.choice([0, 0.1]),
        rate=rng.choice([None, None, "2Mbit/s", "200kbit/s"]),
        seed=rng.getrandbits(32),
    )


class _Episode:
    def __init__(self, rng, seconds):
        self.rng, self.seconds = rng, seconds
        lanes = {f"lane{index}": _random_lane(rng) for index in range(rng.randint(1, 4))}
        self.options = {
            "lanes": lanes,
            "key": rng.choice([None, KEY]),
            "mtu": rng.choice([1200, 1200, 200]),
            "rate": rng.choice([None, None, "20kB/s"]),
            "airtime": rng.choice([None, None, None, "bitrate:200000"]),
            "idle_timeout": rng.choice([900, 900, 8]),
            "early_data": rng.random() < 0.7,
        }
        self.oracle = Oracle(lanes)
        self.network = Network(_random_network(rng), observer=lambda data, *_: self.oracle.transmitted(data))
        self.numbers = itertools.count()
        self.connections = {}  # by the sender's number
        self.writers = []
        self.faults = []  # what the tasks of the applications have found
        self.is_stopping = False

    async def run(self):
        rng, counts = self.rng, self.oracle.counts
        server = self.start_server()
        diallers = {peer_id: self.start_dialler(peer_id) for peer_id in range(1, rng.randint(2, 4))}
        until = asyncio.get_running_loop().time() + self.seconds
        while asyncio.get_running_loop().time() < until:
            await asyncio.sleep(rng.expovariate(1 / 5))
            peer_id = rng.choice(list(diallers))
            fault = rng.choice(["server restart", "dialler restart", "move", "outage", "replay"])
            if fault == "server restart" and not self.may_restart_server(diallers):
                continue
            counts[fault] += 1
            if fault == "server restart":
                await crash(*server)
                await asyncio.sleep(_LIFETIME if self.options["early_data"] else 0)
                server = self.start_server()
            elif fault == "dialler restart":
                await crash(*diallers[peer_id])
                diallers[peer_id] = self.start_dialler(peer_id)
            elif fault == "move":
                self.network.move(diallers[peer_id][1].link)
            elif fault == "outage":
                self.network.is_down = True
                await asyncio.sleep(rng.choice([0.5, 5, 30]))
                self.network.is_down = False
            elif fault == "replay":
                for datagram in rng.sample(server[1].received, min(len(server[1].received), 50)):
                    server[1].inject(datagram, "elsewhere")
        survivors = await self.make_peace()
        for end in (*diallers.values(), server):
            await crash(*end)
        for number, connection in self.connections.items():
            await self.read(connection, number, pause=0.0)
        if self.faults:
            raise self.faults[0]
        self.oracle.judge_receipts(survivors)
        return counts

    def may_restart_server(self, diallers):
        """With early data, a dialler that has had no answer yet would send its messages to both servers."""
        is_opening = any(cable.connection.peer_id is None for _, cable in diallers.values())
        return not (self.options["early_data"] and is_opening)

    async def make_peace(self):
        self.is_stopping = True
        try:
            async with asyncio.timeout(_PEACE):
                await asyncio.gather(*self.writers, return_exceptions=True)
                for connection in list(self.connections.values()):
                    await connection.flush()
        except TimeoutError:
            raise Broken("a connection is stuck") from None
        return {number for number, connection in self.connections.items() if not connection.closed}

    def start_server(self):
        async def serve_for_ever():
            async with serve(self.talk, cable, ConnectionConfig(**self.options)):
                await asyncio.Event().wait()

        cable = Cable(self.network.server)
        return asyncio.create_task(serve_for_ever()), cable

    def start_dialler(self, peer_id):
        async def dial_again_and_again():
            while True:
                async with dial(cable, ConnectionConfig(id=peer_id, **self.options)) as cable.connection:
                    await self.talk(cable.connection)
                await asyncio.sleep(0.1)

        cable = Cable(self.network.client())
        return asyncio.create_task(dial_again_and_again()), cable

    async def talk(self, connection):
        number = next(self.numbers)
        self.connections[number] = connection
        writers = [asyncio.create_task(self.write(connection, number, lane)) for lane in self.oracle.lanes]
        self.writers += writers
        await self.read(connection, number, pause=self.rng.choice([0.0, 0.0, 0.05]))

    async def read(self, connection, number, pause):
        try:
            async for message in connection:
                self.oracle.delivered(message, number)
                if pause:
                    await asyncio.sleep(pause)
        except ClosedError as error:
            if error.reason not in ("restarted", "timed_out", "replaced", "failed"):
                self.faults.append(Broken(f"ended: {error}"))
        except Broken as fault:
            self.faults.append(fault)

    async def write(self, connection, number, lane):
        rng, oracle = self.rng, self.oracle
        gap, sizes = rng.choice([0.05, 0.3, 3]), rng.choice([[0], [0, 30, 200], [30, 1100, 1200, 4000]])
        with suppress(ClosedError):
            while not self.is_stopping:
                for _ in range(rng.choice([1, 1, 1, 8])):
                    size = 60_000 if rng.random() < 0.002 else rng.choice(sizes)
                    data = oracle.next_message(number, lane, size)
                    if rng.random() < 0.8:
                        oracle.accepted(number, lane, size, await connection.send(data, lane))
                    else:
                        oracle.accepted(number, lane, size, connection.offer(data, lane))
                await asyncio.sleep(rng.expovariate(1 / gap))
