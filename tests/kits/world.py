"""A sender, its receivers and the links between them, on a virtual clock and under the oracle's eye."""

import math
from collections import Counter, deque
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count, islice
from random import Random

from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from kits.oracle import Broken, DutyMeter, Ledger, judge_delivery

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
STEP_LIMIT = 200_000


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


class Station:
    """A receiver, across its restarts, with its link to the sender."""

    def __init__(self, config, forward, back):
        self.config, self.forward, self.back = config, forward, back
        self.meter = DutyMeter(config) if config.duty_cycle else None
        self.consuming = True
        self.delivered = []  # (time, message)
        self.feedback = []  # (time, datagram, address)
        self.core = self.saved = None
        self.holder = self.holders = 0  # this run's bit in a record, and those of all its runs
        self.credit = Counter()
        self.backlog = []  # what came while it was suspended
        self.wakeup = math.inf
        self.asleep_until = self.answered = -math.inf


def configs(receiving=None, **options):
    """A sender's configuration, and that of a receiver which agrees with it where it must."""
    agreed = ["key", "tag_size", "mtu"]
    if options.get("compact"):
        agreed += ["compact", "symbol_size", "interval", "scheme", "window"]
    shared = {name: options[name] for name in agreed if name in options}
    return SenderConfig(seed=0, **options), ReceiverConfig(**shared | (receiving or {}))


class World:
    """Time passes only in `send`, `wait` and `settle`, which raise Broken when a promise is.

    `options` configure the sender and `receiving` its receivers. With `state`, restarts pass on what was
    saved before the last transmission. `history` keeps every record, datagram and delivery for the test.
    """

    sender_class, receiver_class = SenderCore, ReceiverCore

    def __init__(
        self,
        seed=0,
        *,
        forward=None,
        back=None,
        receiving=None,
        first=None,
        state=True,
        history=True,
        **options,
    ):
        self.config, receiver = configs(receiving, **options)
        self.rng = Random(seed)
        self._turns = Random(f"turns {seed}")
        self.now = 0.0
        self.address = "sender"
        self.state, self.history = state, history
        self.meter = DutyMeter(self.config) if self.config.duty_cycle else None
        self.records = []
        self.packets = []  # (time, datagram, packet)
        self.totals = Counter()
        self._flying, self._ties, self._holders = [], count(), count()
        self._asleep_until = -math.inf
        self._saved = (0.0, SavedState([], first or 0)) if state else None
        self._start_sender(first)
        self.stations = []
        for number in range(self.config.receivers):
            config = (
                receiver.model_copy(update={"receiver_id": number}) if options.get("compact") else receiver
            )
            self.stations.append(Station(config, replace(forward or Path()), replace(back or Path())))
            self._start_receiver(self.stations[-1])
        self.station = self.stations[0]
        self.forward, self.back = self.station.forward, self.station.back

    @property
    def receiver(self):
        return self.station.core

    def message(self):
        return self.rng.randbytes(self.config.symbol_size or 8)

    def send(self, data=None):
        """Wait for room as an application would, send, and return the message's record."""
        if self.now < self._asleep_until or self._backlog:
            self._run(self._asleep_until)
        if not self.sender.has_room():
            self._run(math.inf, self.sender.has_room)
        data = self.message() if data is None else data
        seq = self.sender.send(data, self.now)
        radio_free_at = self.sender.next_due if self.config.airtime else -math.inf
        record = self._ledger.accept(seq, data, self.now, radio_free_at)
        if self.history:
            self.records.append(record)
        self._poll_sender()
        return record

    def stream(self, messages, gap=0.0):
        records = []
        for _ in range(messages):
            records.append(self.send())
            if gap:
                self.wait(gap)
        return records

    def wait(self, seconds):
        self._run(self.now + seconds)

    def settle(self):
        """Run until every message has its outcome and no datagram is on its way."""
        self._run(math.inf, lambda: self.sender.idle and not (self._flying or self.station.backlog))
        if self._ledger.open:
            raise Broken(f"the sender is idle with {len(self._ledger.open)} messages open")
        self._ledger.audit(self.sender.stats)

    def restart_sender(self, down=0.0, first=None):
        """Kill it without warning. Its packets stay on their way."""
        self._ledger.audit(self.sender.stats)
        self.sender, self._wakeup, self._asleep_until = None, math.inf, -math.inf
        self.wait(down)
        self._start_sender(first)

    def restart_receiver(self, down=0.0, station=None):
        """Kill it without warning. The sender goes on while it is down."""
        station = station or self.station
        station.core, station.asleep_until, station.backlog = None, -math.inf, []
        station.wakeup = self.now + down
        self.wait(0)

    def suspend_sender(self, seconds):
        """Datagrams wait for a suspended end, as they do in a socket."""
        self._wakeup = self._asleep_until = max(self._asleep_until, self.now + seconds)

    def suspend_receiver(self, seconds):
        station = self.station
        if station.core:
            station.wakeup = station.asleep_until = max(station.asleep_until, self.now + seconds)

    def inject(self, datagram, address="stranger"):
        """Give the receiver a datagram that the sender did not send just now."""
        self._arrive(self.station, datagram, address, self._ledger.pages, -math.inf)

    def inject_feedback(self, datagram):
        self.sender.receive(datagram, self.now)
        self._poll_sender()

    def _restored(self, stored):
        if stored is None:
            return None
        time, saved = stored
        return replace(saved, spent=[(age + self.now - time, airtime) for age, airtime in saved.spent])

    def _start_sender(self, first):
        config, ready_at = self.config, self.now
        if config.compact and not self.state:
            first = self.rng.getrandbits(16) if first is None else first
            ready_at += (config.window + 1) * config.interval + max(2 * config.interval, 1.0)
        self.sender = self.sender_class(
            config, self.now, saved=self._restored(self._saved), first=first, rng=Random(self._turns.random())
        )
        self._tapped = deque(maxlen=1)
        self.sender.tap = self._tapped.append
        self._ledger = Ledger(config, 1 << self.sender.codec.seq_bits, ready_at)
        self._patience = self._ledger.deadline * (4 if config.interval else 0.5)
        self._keeps_state = self.state and (config.compact or self.meter)
        self._wakeup, self._started, self._backlog = math.inf, self.now, []

    def _start_receiver(self, station):
        station.core = self.receiver_class(station.config, self.now, saved=self._restored(station.saved))
        station.holder = 1 << next(self._holders)
        station.holders |= station.holder

    def _run(self, until, done=None):
        flying, stations = self._flying, self.stations
        for _ in range(STEP_LIMIT):
            if done and done():
                return
            due, waker = self._wakeup, None
            for station in stations:
                if station.wakeup < due:
                    due, waker = station.wakeup, station
            arrives = flying and flying[0][0] <= due
            if arrives:
                due = flying[0][0]
            if due > until:
                self.now = until
                return
            if due == math.inf:
                raise Broken("wedged: nothing more will happen")
            if due > self.now:
                self.now = due
            if arrives:
                _, _, arrive, details = heappop(flying)
                arrive(*details)
            elif waker:
                backlog, waker.backlog = waker.backlog, []
                for details in backlog:
                    self._arrive(waker, *details)
                self._poll_receiver(waker, -math.inf)
            else:
                backlog, self._backlog = self._backlog, []
                for details in backlog:
                    self._return(*details)
                self._poll_sender()
        raise Broken(f"no end after {STEP_LIMIT} steps, at {self.now} s")

    def _poll_sender(self):
        sender, ledger, now = self.sender, self._ledger, self.now
        while (datagram := sender.poll(now)) is not None:
            ledger.transmit(self._tapped[0], len(datagram), now)
            if self.meter:
                self.meter.transmit(len(datagram), now)
            if self._keeps_state:
                self._saved = now, sender.save(now)
            if self.history:
                self.packets.append((now, datagram, self._tapped[0]))
            for station in self.stations:
                for delay in station.forward.delays(self.rng.random):
                    details = station, datagram, self.address, ledger.pages, now
                    heappush(self._flying, (now + delay, next(self._ties), self._arrive, details))
        while sender.outcomes:
            seq, outcome = sender.outcomes.popleft()
            record = ledger.end(seq, outcome, now, self._asleep_until)
            if outcome:
                self._judge_confirmation(record)
        wakeup = sender.next_wakeup()
        self._wakeup = math.inf if wakeup is None else wakeup

    def _judge_confirmation(self, record):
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
        for station in self.stations:
            silent = self.now - max(station.answered, self._started) >= self._patience - 1e-6
            if silent or record.holders & station.holders:
                continue
            if station.answered >= self._started or not restarts:
                raise Broken(f"message {record.seq} was confirmed, and a receiver that answers lacks it")
            restarts -= 1

    def _arrive(self, station, datagram, address, pages, sent_at):
        if self.now < station.asleep_until or station.backlog:
            station.backlog.append((datagram, address, pages, sent_at))
        elif core := station.core:
            station.credit[address] += 3 * len(datagram)
            messages = core.messages
            waiting = len(messages)
            core.receive(datagram, address, self.now)
            for message in islice(messages, waiting, None) if waiting else messages:
                judge_delivery(message, pages, station.holder)
                if self.history:
                    station.delivered.append((self.now, message))
            self.totals["delivered"] += len(messages) - waiting
            if station.consuming:
                messages.clear()
            self._poll_receiver(station, sent_at)

    def _poll_receiver(self, station, answers):
        if station.core is None:
            self._start_receiver(station)
        core, now = station.core, self.now
        while (answer := core.poll(now)) is not None:
            datagram, address = answer
            station.credit[address] -= len(datagram)
            if station.credit[address] < 0:
                raise Broken(f"{address} was sent more than three times its bytes")
            if station.meter:
                station.meter.transmit(len(datagram), now)
                if self.state:
                    station.saved = now, core.save(now)
            if self.history:
                station.feedback.append((now, datagram, address))
            for delay in station.back.delays(self.rng.random):
                details = station, datagram, address, answers
                heappush(self._flying, (now + delay, next(self._ties), self._return, details))
            answers = -math.inf
        wakeup = core.next_wakeup()
        station.wakeup = math.inf if wakeup is None else wakeup

    def _return(self, station, datagram, address, answers):
        """`answers` is when the packet that it answers was sent."""
        if self.now < self._asleep_until or self._backlog:
            self._backlog.append((station, datagram, address, answers))
        elif (sender := self.sender) and address == self.address:
            used = sender.stats.feedback_frames
            sender.receive(datagram, self.now)
            if answers > station.answered and sender.stats.feedback_frames > used:
                station.answered = answers
            self._poll_sender()


def share(records, test):
    return sum(bool(test(record)) for record in records) / len(records)


def arrived(records):
    """The share of these messages that were delivered."""
    return share(records, lambda record: record.holders)


def confirmed(records):
    return share(records, lambda record: record.outcome)
