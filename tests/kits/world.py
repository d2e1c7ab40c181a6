"""A sender, its receivers and the links between them, on a virtual clock and under the oracle's eye."""

import math
from collections import Counter, deque
from dataclasses import dataclass, replace
from itertools import count
from random import Random

from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.sim.ends import Datagram, ReceiverEnd, SenderEnd
from alc_proto.sim.link import OneWayLink
from kits.oracle import Broken, DutyMeter, JudgedClock, Ledger, judge_delivery

KEY = bytes(range(100, 132))
COMPACT = {"compact": True, "symbol_size": 4, "interval": 1.0}
PROFILES = {
    "standard": {},
    "periodic": {"interval": 1.0},
    "keyed": {"key": KEY},
    "compact": COMPACT,
    "compact-keyed": COMPACT | {"key": KEY},
}
SCHEMES = ("adaptive", "selective", "windowed", "repetition", "blind", "none")


@dataclass(slots=True)
class Path:
    """One direction of a link. A datagram that is `late` takes up to `lateness` seconds more."""

    loss: float = 0.0
    delay: float = 0.01
    duplicate: float = 0.0
    late: float = 0.0
    lateness: float = 0.0
    lose_next: int = 0

    def delays(self, random):
        if self.lose_next:
            self.lose_next -= 1
            return ()
        if random() < self.loss:
            return ()
        delay = self.delay + random() * self.lateness if random() < self.late else self.delay
        return (delay, self.delay + random() * self.lateness) if random() < self.duplicate else (delay,)


@dataclass(slots=True)
class Labelled(Datagram):
    """A datagram with what the oracle needs to judge it."""

    sent_at: float = -math.inf  # the packet, or the one that this feedback answers
    pages: list = None  # of a packet: the ledger's, when it was sent
    station: "Station" = None  # of feedback: where it comes from


def _restored(stored, now):
    if stored is None:
        return None
    time, saved = stored
    return replace(saved, spent=[(age + now - time, airtime) for age, airtime in saved.spent])


class Origin(SenderEnd):
    """The sender, across its restarts."""

    def __init__(self, world, first):
        super().__init__(world)
        self.world, self.first = world, first
        self.saved = (0.0, SavedState([], first or 0)) if world.state else None
        self.start()

    def new_core(self):
        world, first = self.world, self.first
        config, ready_at = world.config, world.now
        if config.compact and not world.state:
            first = world.rng.getrandbits(16) if first is None else first
            ready_at += (config.window + 1) * config.interval + max(2 * config.interval, 1.0)
        saved, rng = _restored(self.saved, world.now), Random(world.turns.random())
        core = world.sender_class(config, world.now, saved=saved, first=first, rng=rng)
        self._tapped = deque(maxlen=1)
        core.tap = self._tapped.append
        self.ledger, self.started = Ledger(config, 1 << core.codec.seq_bits, ready_at), world.now
        self._keeps_state = world.state and (config.compact or world.meter)
        return core

    def on_accepted(self, seq, data):
        radio_free_at = self.core.next_due if self.world.config.airtime else -math.inf
        self.newest = self.ledger.accept(seq, data, self.world.now, radio_free_at)
        if self.world.history:
            self.world.records.append(self.newest)

    def transmit(self, data):
        world, now = self.world, self.world.now
        self.ledger.transmit(self._tapped[0], len(data), now)
        if world.meter:
            world.meter.transmit(len(data), now)
        if self._keeps_state:
            self.saved = now, self.core.save(now)
        if world.history:
            world.packets.append((now, data, self._tapped[0]))
        datagram = Labelled(data, world.address, now, self.ledger.pages)
        for station in world.stations:
            station.link_in.send(len(data), station.receive, datagram)

    def on_outcome(self, seq, outcome):
        record = self.ledger.end(seq, outcome, self.world.now, self.suspended_until)
        if outcome:
            self.world.judge_confirmation(record)

    def read(self, core, datagram):
        if datagram.address == self.world.address:
            used = core.stats.feedback_frames
            super().read(core, datagram)
            if datagram.station and core.stats.feedback_frames > used:
                datagram.station.answered = max(datagram.station.answered, datagram.sent_at)


class Station(ReceiverEnd):
    """A receiver, across its restarts, with its link to the sender."""

    def __init__(self, world, config, forward, back):
        super().__init__(world)
        self.world, self.config, self.forward, self.back = world, config, forward, back
        self.link_in = OneWayLink(world, lambda: forward.delays(world.rng.random))
        self._link_out = OneWayLink(world, lambda: back.delays(world.rng.random))
        self.meter = DutyMeter(config) if config.duty_cycle else None
        self.consuming = True
        self.delivered = []  # (time, message)
        self.feedback = []  # (time, datagram, address)
        self.saved = None
        self.holders = 0  # the bits of all its runs in a record; `holder` is this run's
        self.credit = Counter()
        self.answered = self._answering = -math.inf  # when the packet was sent
        self.start()

    def new_core(self):
        world = self.world
        self.holder = 1 << next(world.holders)
        self.holders |= self.holder
        return world.receiver_class(self.config, world.now, saved=_restored(self.saved, world.now))

    def read(self, core, datagram):
        self.credit[datagram.address] += 3 * len(datagram.data)
        self._answering = datagram.sent_at
        super().read(core, datagram)

    def on_delivered(self, message, datagram):
        judge_delivery(message, datagram.pages, self.holder)
        self.world.totals["delivered"] += 1
        if self.world.history:
            self.delivered.append((self.world.now, message))

    def consume(self, messages):
        if self.consuming:
            messages.clear()

    def transmit(self, data, address):
        world, now = self.world, self.world.now
        self.credit[address] -= len(data)
        if self.credit[address] < 0:
            raise Broken(f"{address} was sent more than three times its bytes")
        if self.meter:
            self.meter.transmit(len(data), now)
            if world.state:
                self.saved = now, self.core.save(now)
        if world.history:
            self.feedback.append((now, data, address))
        self._link_out.send(
            len(data), world.origin.receive, Labelled(data, address, self._answering, None, self)
        )
        self._answering = -math.inf

    def on_polled(self, core):
        self._answering = -math.inf


def configs(receiving=None, **options):
    """A sender's configuration, and that of a receiver which agrees with it where it must."""
    agreed = ["key", "tag_size", "mtu"]
    if options.get("compact"):
        agreed += ["compact", "symbol_size", "interval", "scheme", "window"]
    shared = {name: options[name] for name in agreed if name in options}
    return SenderConfig(seed=0, **options), ReceiverConfig(**shared | (receiving or {}))


class World(JudgedClock):
    """Time passes only in `send`, `wait` and `settle`, which raise Broken when a promise is.

    `options` configure the sender and `receiving` its receivers. With `state`, restarts pass on what was
    saved before the last transmission. `history` keeps every record, datagram and delivery for the test.
    """

    sender_class, receiver_class = SenderCore, ReceiverCore
    most_steps = 200_000

    def __init__(
        self, seed=0, *, forward=None, back=None, receiving=None, first=None, state=True, history=True,
        **options,
    ):  # fmt: skip
        super().__init__()
        self.config, receiver = configs(receiving, **options)
        self.rng, self.turns, self.holders = Random(seed), Random(f"turns {seed}"), count()
        self.address = "sender"
        self.state, self.history = state, history
        self.meter = DutyMeter(self.config) if self.config.duty_cycle else None
        self.records = []
        self.packets = []  # (time, datagram, packet)
        self.totals = Counter()
        self.origin, self.stations = Origin(self, first), []
        for number in range(self.config.receivers):
            config = receiver.model_copy(update={"receiver_id": number}) if receiver.compact else receiver
            self.stations.append(Station(self, config, replace(forward or Path()), replace(back or Path())))
        self.station = self.stations[0]
        self.forward, self.back = self.station.forward, self.station.back

    @property
    def sender(self):
        return self.origin.core

    @property
    def receiver(self):
        return self.station.core

    def message(self):
        return self.rng.randbytes(self.config.symbol_size or 8)

    def send(self, data=None):
        """Wait for room as an application would, send, and return the message's record."""
        origin, sender = self.origin, self.sender
        if origin.is_suspended:
            self.run_until(origin.suspended_until)
        if not sender.has_room():
            self.run_until(done=sender.has_room)
        origin.accept(sender, self.message() if data is None else data)
        return origin.newest

    def stream(self, messages, gap=0.0):
        records = []
        for _ in range(messages):
            records.append(self.send())
            if gap:
                self.wait(gap)
        return records

    def settle(self):
        """Run until every message has its outcome and no datagram is on its way."""
        sender, ledger = self.sender, self.origin.ledger
        self.run_until(done=lambda: sender.idle and not (self.has_events or self.station.unread))
        if ledger.open:
            raise Broken(f"the sender is idle with {len(ledger.open)} messages open")
        ledger.audit(sender.stats)

    def restart_sender(self, down=0.0, first=None):
        """Kill it without warning. Its packets stay on their way."""
        self.origin.ledger.audit(self.sender.stats)
        self.origin.stop()
        self.wait(down)
        self.origin.first = first
        self.origin.start()

    def restart_receiver(self, down=0.0, station=None):
        """Kill it without warning. The sender goes on while it is down."""
        (station or self.station).restart(down)
        self.wait(0)

    def suspend_sender(self, seconds):
        self.origin.suspend(seconds)

    def suspend_receiver(self, seconds):
        self.station.suspend(seconds)

    def inject(self, datagram, address="stranger"):
        """Give the receiver a datagram that the sender did not send just now."""
        self.station.receive(Labelled(datagram, address, pages=self.origin.ledger.pages))

    def inject_feedback(self, datagram):
        self.origin.receive(Labelled(datagram, self.address))

    def judge_confirmation(self, record):
        self.totals["confirmed"] += 1
        if not record.holders:
            raise Broken(f"message {record.seq} was confirmed, and no receiver has it")
        if len(self.stations) == 1:
            return
        # A receiver that restarts with a random id can take the seat of one that has yet to answer.
        restarts = sum(
            max((record.holders & station.holders).bit_count() - 1, 0)
            for station in self.stations
            if station.config.receiver_id is None
        )
        started, patience = (
            self.origin.started,
            self.origin.ledger.deadline * (4 if self.config.interval else 0.5),
        )
        for station in self.stations:
            silent = self.now - max(station.answered, started) >= patience - 1e-6
            if silent or record.holders & station.holders:
                continue
            if station.answered >= started or not restarts:
                raise Broken(f"message {record.seq} was confirmed, and a receiver that answers lacks it")
            restarts -= 1


def share(records, test):
    return sum(bool(test(record)) for record in records) / len(records)


def arrived(records):
    """The share of these messages that were delivered."""
    return share(records, lambda record: record.holders)


def confirmed(records):
    return share(records, lambda record: record.outcome)
