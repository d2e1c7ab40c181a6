"""One device of the records profile and its receiver, across a lossy LoRaWAN link, on a virtual clock."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from random import Random

from alc_proto.airtime.models import Lorawan
from alc_proto.channels import Channel
from alc_proto.config import ReceiverConfig, RecordConfig
from alc_proto.core.lorawan.application import Application
from alc_proto.core.lorawan.events import Downlink, Status, Uplink
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.records.sender import RecordSender
from alc_proto.units import Rate
from alc_proto.wire.records import TRAILER_BYTES

_DEVICE = "0" * 16
_EPOCH = 1_800_000_000.0
_DAY = 86400.0


@dataclass(frozen=True)
class RecordScenario:
    """A reading at each interval. Every uplink, an extra one too, meets the channel's next fate."""

    channel: Channel
    payloads: Mapping[tuple[int, int], float]
    """How common each FPort and size is."""
    interval: float
    model: Lorawan
    config: RecordConfig = field(default_factory=RecordConfig)
    room: int | None = None
    """The longest payload, if that is less than the data rate carries."""
    readings: int = 2000
    """How many are judged."""
    catch_up: int = 2000
    """The most readings that follow those, while any is lacking."""
    outage: range = range(0)
    """The readings during which no uplink is heard, on top of the channel's losses."""
    frp: float = 0.8
    """The chance that a downlink arrives."""
    feedback_budget: float | Rate | None = None
    feedback_rides: bool = False
    """A downlink misses its uplink's windows, and follows the next one that is heard."""
    extra_uplinks: int = 0
    """The most that the device sends between two readings, while it says that they are worth it."""
    seed: int = 0

    @property
    def longest_payload(self) -> int:
        return min(self.room or self.model.max_bytes, self.model.max_bytes)


@dataclass
class RecordTally:
    """Costs are counted until every judged reading that can come has, or the time to catch up has ended."""

    readings: int = 0
    waits: list[int] = field(default_factory=list)
    """For each judged reading that came, how many readings had followed it by then."""
    bare: int = 0
    """The judged readings that went without a trailer."""
    time_error: float = 0.0
    """The worst of those not marked as estimates, as a share of what is promised."""
    intervals: int = 0
    reading_bytes: int = 0
    uplinks: int = 0
    lost: int = 0
    bytes_sent: int = 0
    daily_airtime: list[float] = field(default_factory=list)
    """The seconds of uplinks on each day. The last day may be incomplete."""
    downlinks: int = 0
    bare_lost: int = 0
    """The judged readings that went without a trailer and were lost, which nothing brings back."""
    held: int = 0
    """The judged readings that had to wait in the history, for room or for airtime."""
    behind: int = 0
    """How many judged readings have been taken since no record was last lacking."""

    @property
    def never(self) -> int:
        return self.readings - len(self.waits)

    @property
    def lacking(self) -> int:
        """The judged records that have not come."""
        return self.never - self.bare_lost

    def count_uplink(self, size: int, seconds: float, now: float) -> None:
        self.uplinks += 1
        self.bytes_sent += size
        self.daily_airtime += [0.0] * (int(now // _DAY) + 1 - len(self.daily_airtime))
        self.daily_airtime[-1] += seconds

    def within(self, readings: int) -> float:
        """The share that waited no longer."""
        return sum(wait <= readings for wait in self.waits) / self.readings


def run_records(scenario: RecordScenario, watch: Callable[[int], bool] | None = None) -> RecordTally:
    """`watch` is told how many readings have been taken, and ends the run by returning True."""
    cell = _Cell(scenario)
    for count, (fport, reading) in enumerate(
        islice(_readings(scenario), scenario.readings + scenario.catch_up)
    ):
        if (count >= scenario.readings and not cell.tally.lacking) or (watch and watch(count)):
            break
        cell.interval(count, reading, fport)
    return cell.tally


def run_bare(scenario: RecordScenario) -> RecordTally:
    """The same readings and losses without the profile. A reading that is too long is not sent."""
    tally = RecordTally(readings=scenario.readings, intervals=scenario.readings)
    losses = scenario.channel.losses(Random(scenario.seed))
    for count, (_, reading) in enumerate(islice(_readings(scenario), scenario.readings)):
        tally.reading_bytes += len(reading)
        if len(reading) <= scenario.longest_payload:
            tally.count_uplink(len(reading), scenario.model.seconds(len(reading)), count * scenario.interval)
            if count in scenario.outage or next(losses):
                tally.lost += 1
            else:
                tally.waits.append(0)
    tally.bare, tally.bare_lost = tally.uplinks, tally.lost
    return tally


def _readings(scenario: RecordScenario) -> Iterator[tuple[int, bytes]]:
    rng, kinds = Random(f"readings {scenario.seed}"), list(scenario.payloads)
    while True:
        [(fport, size)] = rng.choices(kinds, list(scenario.payloads.values()))
        yield fport, rng.randbytes(size)


class _Cell:
    """The device, the link with its network server, and the receiver."""

    def __init__(self, scenario: RecordScenario) -> None:
        self.tally = RecordTally()
        self._scenario = scenario
        self._room = scenario.longest_payload
        self._device = RecordSender(scenario.config.model_copy(update={"seed": scenario.seed}))
        config = ReceiverConfig(feedback_budget=scenario.feedback_budget)
        self._receiver = FleetCore(config, 0.0, [Application({scenario.config.fport: config})], {})
        self._losses = scenario.channel.losses(Random(scenario.seed))
        self._downlink_rng = Random(f"feedback {scenario.seed}")
        self._queue: list[tuple[bytes, Downlink]] = []
        self._records: list[tuple[int, int, bytes]] = []  # the reading's count, FPort and bytes, by seq

    def interval(self, count: int, reading: bytes, fport: int) -> None:
        scenario, tally, device = self._scenario, self.tally, self._device
        now, is_judged = count * scenario.interval, count < scenario.readings
        tally.intervals += 1
        tally.readings += is_judged
        tally.reading_bytes += len(reading)
        port, payload = device.uplink(reading, fport, now=now, room=self._room)
        if port == scenario.config.fport:
            self._records.append((count, fport, reading))
            tally.held += is_judged and len(payload) < len(reading) + TRAILER_BYTES
        is_heard = self._transmit(port, payload, count, now)
        if port != scenario.config.fport and is_judged:
            tally.bare += 1
            tally.bare_lost += not is_heard
            tally.waits += [0] * is_heard
        for _ in range(scenario.extra_uplinks):
            now += scenario.interval / (scenario.extra_uplinks + 1)
            if device.wants_uplink(now=now, room=self._room):
                self._transmit(*device.uplink(now=now, room=self._room), count, now)
        if is_judged:
            tally.behind = tally.behind + 1 if tally.lacking else 0

    def _transmit(self, port: int, payload: bytes, count: int, now: float) -> bool:
        """Return whether it was heard."""
        scenario, tally = self._scenario, self.tally
        if not payload:
            return False
        tally.count_uplink(len(payload), scenario.model.seconds(len(payload)), now)
        if count in scenario.outage or next(self._losses):
            tally.lost += 1
            return False
        waited = bool(self._queue)
        self._receiver.receive(payload, Uplink(_DEVICE, "", tally.uplinks, _EPOCH + now, port), now)
        self._take_messages(count, now)
        while answer := self._receiver.poll(now):
            self._queue.append(answer)
        if self._queue and (waited or not scenario.feedback_rides):
            self._send_down(*self._queue.pop(0), now)
        return True

    def _take_messages(self, count: int, now: float) -> None:
        scenario, tally, messages = self._scenario, self.tally, self._receiver.messages
        while messages:
            message = messages.popleft()
            taken, fport, reading = self._records[message.seq]
            assert (message.data, message.fport) == (reading, fport) and message.taken_at is not None
            if taken < scenario.readings:
                tally.waits.append(count - taken)
            if not message.estimated:
                error = abs(message.taken_at.timestamp() - _EPOCH - taken * scenario.interval)
                promised = max(60.0, 0.01 * (now - taken * scenario.interval))
                tally.time_error = max(tally.time_error, error / promised)

    def _send_down(self, payload: bytes, address: Downlink, now: float) -> None:
        self.tally.downlinks += 1
        self._receiver.receive(b"", address.report(Status.SENT), now)
        if self._downlink_rng.random() < self._scenario.frp:
            self._device.downlink(payload)
