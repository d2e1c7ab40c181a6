"""The C sender in the places of the Python one."""

from collections import deque
from itertools import islice
from random import Random

from alc_proto import Outcome, ReceiverCore
from alc_proto.core.stats import SenderStats
from alc_proto.sim.run import feedback_losses, packet_losses, quietly
from alc_proto.sim.scenario import receiver_for
from alc_proto.sim.way_back import RidingWayBack, WayBack
from alc_proto.wire.profiles import codec_for
from kits.firmware.library import LORAWAN, NEW_RUN, RAW_RADIO, RESUMED, Error, Sender, Settings
from kits.world import World


class Sensor:
    """What a sketch does around the library. It labels each reading, to say which are confirmed."""

    def __init__(self, settings, first):
        self.sender, self._settings = Sender(), settings
        self._labels = deque(maxlen=settings.window)  # newest first; None once it is confirmed
        assert self.sender.start(settings, first) == NEW_RUN

    def wake(self):
        assert self.sender.start(self._settings) == RESUMED

    def add(self, reading, label):
        """Return whether it was taken."""
        if (result := self.sender.add(reading)) == Error.QUIET:
            return False
        assert result == 0
        self._labels.appendleft(label)
        return True

    def downlink(self, frame):
        """The labels that it confirms."""
        count, labels = self.sender.downlink(frame), []
        for age, label in enumerate(list(self._labels) if count > 0 else ()):
            if label is not None and self.sender.confirmed(age) == 1:
                self._labels[age] = None
                labels.append(label)
        assert len(labels) == max(count, 0)
        return labels


class FirmwareDevice:
    """For kits.lorawan. It sleeps between uplinks."""

    def __init__(self, config):
        self._settings = Settings.of(config, LORAWAN)

    def boot(self, first, now):
        self._sensor = Sensor(self._settings, first)

    def uplink(self, reading, now):
        self._sensor.wake()
        if reading is not None:
            self._sensor.add(reading, reading)
        return self._sensor.sender.packet(51) or None

    def downlink(self, payload, now):
        return self._sensor.downlink(payload)


class FirmwareCore:
    """A sensor on a raw radio, with a timer that ticks, and the calls of SenderCore that a World makes."""

    def __init__(self, config, now, *, saved, first, rng):
        assert saved is None
        self.codec, self.stats, self.outcomes = codec_for(config), SenderStats(), deque()
        self.max_message, self.tap = config.symbol_size, None
        self.sensor = Sensor(Settings.of(config, RAW_RADIO), first)
        self._config, self._number, self._tick_at = config, first, now
        self._waiting = None  # (seq, data)
        self._expiries = {}  # by seq, of those that were sent and are open

    @property
    def idle(self):
        return not (self._waiting or self._expiries)

    def has_room(self):
        return self._waiting is None

    def send(self, data, now):
        self._waiting = self._number % (1 << self.codec.seq_bits), data
        self._number += 1
        self.stats.accepted += 1
        return self._waiting[0]

    def next_wakeup(self):
        return min([self._tick_at, *islice(self._expiries.values(), 1)])

    def poll(self, now):
        while self._tick_at < now:  # it was suspended, and these packets never go on the air
            self._tick()
        datagram = self._tick() if self._tick_at == now else None
        for seq in [seq for seq, expiry in self._expiries.items() if expiry <= now]:
            self._end(seq, Outcome.UNCONFIRMED)
        if datagram:
            self.tap(self.codec.parse_packet(datagram))
        return datagram or None

    def _tick(self):
        config = self._config
        if self._waiting and self.sensor.add(self._waiting[1], self._waiting[0]):
            self._expiries[self._waiting[0]] = self._tick_at + config.window * config.interval
            self._waiting = None
        self._tick_at += config.interval
        return self.sensor.sender.packet(min(config.mtu, 255))

    def receive(self, datagram, now):
        for seq in self.sensor.downlink(datagram):
            if seq in self._expiries:
                self._end(seq, Outcome.CONFIRMED)

    def _end(self, seq, outcome):
        del self._expiries[seq]
        self.outcomes.append((seq, outcome))
        self.stats.confirmed += bool(outcome)
        self.stats.unconfirmed += not outcome


class FirmwareWorld(World):
    sender_class = FirmwareCore

    def __init__(self, seed=0, **options):
        super().__init__(seed, **{"compact": True, "interval": 1.0, "state": False} | options)


def on_link(scenario, link=LORAWAN):
    """(symbols a packet, DFR) on the losses that `alc_proto.sim.run` gives this scenario's Python sender."""
    changes = {"compact": True, "symbol_size": scenario.size, "interval": scenario.config.interval or 1.0}
    config = scenario.config.model_copy(update=changes)
    receiver = ReceiverCore(receiver_for(config, scenario.feedback_budget), 0.0, slotted=True)
    sensor, filler = Sensor(Settings.of(config, link), 0), Random(0)
    kind = RidingWayBack if scenario.feedback_rides else WayBack
    way_back = kind(scenario.feedback_delay, feedback_losses(scenario))
    ticks, lap = scenario.messages + config.window - 1, 1 << receiver.codec.seq_bits

    readings, symbols, delivered = [], 0, 0
    with quietly():
        for tick, is_lost in zip(range(ticks), packet_losses(scenario), strict=False):
            readings.append(filler.randbytes(scenario.size))
            while not sensor.add(readings[-1], tick):
                sensor.sender.packet()
            packet, now = sensor.sender.packet(min(config.mtu, 255)), tick * config.interval
            symbols += 1 + len(receiver.codec.parse_packet(packet).masks)
            if not is_lost:
                receiver.receive(packet, None, now)
            while receiver.messages:
                message = receiver.messages.popleft()
                born = tick - (tick - message.seq) % lap
                assert message.data == readings[born] and tick - born < config.window
                delivered += born < scenario.messages
            answer, _ = receiver.poll(now + config.interval / 2) or (None, None)
            if frame := way_back.carry(tick, answer, packet_arrived=not is_lost):
                sensor.sender.downlink(frame)
    return symbols / ticks, 1 - delivered / scenario.messages
