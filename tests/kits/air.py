"""A stand-in for one radio channel, on a virtual clock and under the oracle's eye.

Each modem queues what it is given, and a frame takes its airtime. Frames that overlap are both lost, so no
end hears while it sends. All others hear a frame, senders too. Packets are judged as they go on the air.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, replace
from itertools import count
from random import Random

from alc_proto.aio.blocks import Blocks
from alc_proto.airtime.models import parse_airtime
from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.sim.ends import Datagram, ReceiverEnd, SenderEnd
from kits.oracle import Broken, DutyMeter, JudgedClock, Ledger, judge_delivery

_AT_BOTH_ENDS = "airtime", "link_overhead", "region", "duty_cycle", "duty_period", "key", "tag_size", "mtu"
_AGREED = "compact", "symbol_size", "interval", "scheme", "window"
_SLACK = 1e-9


@dataclass(slots=True, kw_only=True)
class Frame(Datagram):
    end: "Radio"
    handed_at: float
    packet: object = None
    ledger: Ledger = None
    pages: list = None  # the ledger's, when the frame was handed over
    start: float = 0.0
    finish: float = 0.0
    collided: bool = False


class Radio:
    """What an end has on the air: a modem, and a state file whose saves take `disk` seconds."""

    def __init__(self, air, config, counter):
        super().__init__(air)
        self.air, self.config = air, config
        self.disk = air.disk
        self.meter = DutyMeter(config) if config.duty_cycle or config.region else None
        self.queue, self.is_sending, self.busy_until = deque(), False, 0.0
        self.stored = 0.0, SavedState([], counter), 0.0  # when, what, and the airtime reserved
        self.start()

    def saved(self):
        then, saved, reserved = self.stored
        spent = [(age + self.air.now - then, airtime) for age, airtime in saved.spent]
        return replace(saved, spent=[*spent, (0.0, reserved)] if reserved else spent)

    def start(self):
        super().start()
        self._blocks, self._is_saving = Blocks(self.core), False
        if self._blocks.are_needed:
            self._stored(self.core, self.air.now, self._blocks.next(self.air.now))
        else:
            self.wake()

    def stop(self, cleanly=False):
        """Unless it is cleanly, a save that is under way may or may not have reached the disk."""
        if cleanly and self._blocks.are_needed:
            self.stored = self.air.now, self.core.save(self.air.now), 0.0
        elif self._is_saving and self.air.rng.random() < 0.5:
            self.stored = self._is_saving
        super().stop()

    def on_polled(self, core):
        if self._blocks.are_needed and not self._is_saving and self._blocks.is_due():
            now = self.air.now
            block = self._blocks.next(now)
            self._is_saving = now, block.saved, block.airtime
            self.air.at(now + self.disk, self._stored, core, now, block)

    def _stored(self, core, then, block):
        if core is self.core:
            self.stored, self._is_saving = (then, block.saved, block.airtime), False
            self._blocks.stored(block)
            self.wake()


def _has_deadline_in_ticks(config):
    """The default is a window of them, and the compact profile without a key allows at most 256."""
    if not (config.interval and config.deadline):
        return bool(config.interval)
    return config.compact and config.key is None and config.deadline > 256 * config.interval


class Sensor(Radio, SenderEnd):
    def __init__(self, air, config, counter):
        self.records = []
        super().__init__(air, config, counter)

    def new_core(self):
        air = self.air
        core = SenderCore(self.config, air.now, saved=self.saved(), rng=Random(air.rng.random()))
        core.tap = lambda frame: setattr(self, "_tapped", frame)
        self.ledger = Ledger(self.config, 1 << core.codec.seq_bits, air.now)
        if _has_deadline_in_ticks(self.config):  # which the radio can stretch
            self.ledger.deadline = min(self.config.deadline or math.inf, core.deadline)
        return core

    def send(self, *messages):
        """As from a pipe: each waits for room. Those that have room go before this returns."""
        super().send(*messages)
        if self.core:
            self.wake()

    def on_accepted(self, seq, data):
        record = self.ledger.accept(seq, data, self.air.now, self.core.next_due)
        self.air.totals["messages"] += 1
        if self.air.history:
            self.records.append(record)

    def transmit(self, data):
        self.air.hand_over(self, data, packet=self._tapped, ledger=self.ledger, pages=self.ledger.pages)

    def on_outcome(self, seq, outcome):
        record = self.ledger.end(seq, outcome, self.air.now, -math.inf)
        self.air.totals["confirmed"] += bool(outcome)
        if outcome and not record.holders:
            raise Broken(f"message {seq} was confirmed, and no receiver has it")


class Gateway(Radio, ReceiverEnd):
    def new_core(self):
        self.holder = 1 << next(self.air.holders) % 4096
        return ReceiverCore(self.config, self.air.now, saved=self.saved())

    def transmit(self, data, address):
        self.air.hand_over(self, data)

    def on_delivered(self, message, frame):
        judge_delivery(message, frame.pages, self.holder)
        self.air.totals["delivered"] += 1


class Air(JudgedClock):
    """`options` configure the sensors and, where they apply, the gateway. `receiving` is for that alone.

    There are so many `sensors` with one sender id, or one for each of `ids`.
    A frame reaches its modem `latency` seconds after it is handed over. A modem with `carrier_sense` holds it
    while the channel is busy, which the cores cannot see. Each end misses a share `loss` of the frames.
    """

    def __init__(
        self, seed=0, *, sensors=1, loss=0.0, latency=0.0, carrier_sense=False, disk=0.0, history=True,
        receiving=None, ids=None, **options,
    ):  # fmt: skip
        super().__init__()
        options = {"airtime": "lora:sf=10", "mtu": 255} | options
        shared = _AT_BOTH_ENDS + (_AGREED if options.get("compact") else ())
        receiving = {name: options[name] for name in shared if name in options} | (receiving or {})
        self.rng, self.holders = Random(seed), count()
        self.loss, self.latency, self.carrier_sense = loss, latency, carrier_sense
        self.disk, self.history = disk, history
        self.frames, self.totals = [], Counter()
        self._config = config = SenderConfig(seed=0, **options)
        self._model = parse_airtime(config.airtime)
        self._on_air, self._nonces = [], {}
        self.gateway = Gateway(self, ReceiverConfig(**receiving), 0)
        self.sensors = [
            Sensor(self, config.model_copy(update={"sender_id": each}), self.rng.randrange(1 << 39, 1 << 41))
            for each in ids or [config.sender_id] * sensors
        ]
        self.sensor, self.ends = self.sensors[0], [self.gateway, *self.sensors]

    def seconds(self, size):
        return self._model.seconds(size + self._config.link_overhead)

    def message(self):
        return self.rng.randbytes(self._config.symbol_size or 4)

    @property
    def records(self):
        return [record for sensor in self.sensors for record in sensor.records]

    def packets(self, sensor=None):
        return [frame for frame in self.frames if frame.packet and sensor in (None, frame.end)]

    def report_events(self, events, apart=0.05):
        """Each sensor reports each event, a moment after the one before. Return the records."""
        for _ in range(events):
            for sensor in self.sensors:
                sensor.send(self.message())
                self.wait(apart)
            self.wait(300)
        self.settle()
        return self.records

    def report_readings(self, readings, interval):
        """All sensors take each at the same instant. Return the records."""
        for _ in range(readings):
            for sensor in self.sensors:
                sensor.send(self.message())
            self.wait(interval)
        self.settle()
        return self.records

    def drain(self):
        """Run until every message has been accepted."""
        self.run_until(done=lambda: not any(sensor.waiting for sensor in self.sensors))

    def settle(self):
        """Run until every message has its outcome, and the channel is quiet."""
        sensors = self.sensors
        self.run_until(
            done=lambda: not self.has_events and all(s.core.idle and not s.waiting for s in sensors)
        )
        for sensor in sensors:
            sensor.ledger.audit(sensor.core.stats)

    def restart(self, end, down=0.0, cleanly=False):
        """The others go on while it is down, which is at least until its modem has finished its frame."""
        if end.core:
            end.stop(cleanly)
            self.at(max(self.now + down, end.busy_until), end.start)

    def hand_over(self, end, data, **labels):
        frame = Frame(data, end=end, handed_at=self.now, **labels)
        end.busy_until = self.now + self.seconds(len(data))
        if self.carrier_sense:
            self._judge(frame, self.now)
        self.at(self.now + self.latency, self._enqueue, frame)

    def _enqueue(self, frame):
        frame.end.queue.append(frame)
        self._start_next(frame.end)

    def _start_next(self, end):
        if end.is_sending or not end.queue:
            return
        others = [frame for frame in self._on_air if frame.finish > self.now + _SLACK]
        if others and self.carrier_sense:
            self.at(max(f.finish for f in others) + self.rng.random() * 0.05, self._start_next, end)
            return
        frame, end.is_sending = end.queue.popleft(), True
        frame.start, frame.finish = self.now, self.now + self.seconds(len(frame.data))
        for other in others:
            other.collided = frame.collided = True
        if not self.carrier_sense:
            self._judge(frame, frame.start - self.latency)
        if self.history:
            self.frames.append(frame)
        self._on_air.append(frame)
        self.at(frame.finish, self._finish, frame)

    def _judge(self, frame, time):
        """`time` leaves out a modem's latency and its wait for a free channel, which no core can see."""
        self.totals.update({"frames": 1, "queued": time > frame.handed_at + 1e-6})
        if frame.end.meter:
            frame.end.meter.transmit(len(frame.data), time)
        if packet := frame.packet:
            frame.ledger.transmit(packet, len(frame.data), time)
            if self._config.compact and self._config.key:
                self._judge_nonce(frame.end, (packet.number, packet.repeat))

    def _judge_nonce(self, sensor, nonce):
        if nonce <= self._nonces.get(sensor, (-1, 0)):
            raise Broken(f"the nonce {nonce} is not past {self._nonces[sensor]}")
        self._nonces[sensor] = nonce

    def _finish(self, frame):
        self._on_air.remove(frame)
        frame.end.is_sending = False
        self.totals["collided"] += frame.collided
        if not frame.collided:
            for end in self.ends:
                if end is not frame.end and end.core and self.rng.random() >= self.loss:
                    end.receive(frame)
        self._start_next(frame.end)
