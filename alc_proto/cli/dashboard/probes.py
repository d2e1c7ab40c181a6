"""Turns what an endpoint does into stories. All that the dashboard knows of the cores' insides is here.

A tap runs on the packet path, so it only takes notes.
"""

import asyncio
import heapq
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from alc_proto.aio.clock import clock
from alc_proto.aio.endpoint import Endpoint, core_of
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender
from alc_proto.cli.dashboard.story import Answer, Fate, Row, Story
from alc_proto.coding.loss import RATES, WATCHED
from alc_proto.coding.vectors import Coding
from alc_proto.config import SenderConfig
from alc_proto.core.events import Outcome
from alc_proto.core.lane.arrivals import HISTORY
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan import LorawanCore
from alc_proto.core.notices import describe_peer
from alc_proto.core.path.feedback import ReturnPath
from alc_proto.core.receiver import ReceiverCore
from alc_proto.wire.frames import Feedback, Packet

Tap = Callable[[Packet | Feedback], None]

_TRACKED = 32  # senders with a story, and so with a row
_SURVEY_EVERY = 2.0  # seconds
_SURVEY_SLICE = 250  # runs ranked between two turns of the event loop
_GONE = 60.0  # seconds of silence, at least, after which a sender's row goes to one that is heard
_QUIET = 3.0  # the same, for the sender whose packets are shown


class Budget(NamedTuple):
    """Seconds."""

    used: float
    allowance: float
    period: float


def set_tap(endpoint: Endpoint, tap: Tap | None) -> None:
    core_of(endpoint).tap = tap


def lap_of(endpoint: Endpoint) -> int:
    """How many sequence numbers there are."""
    return 1 << core_of(endpoint).codec.seq_bits


def budget_of(endpoint: Endpoint) -> Budget | None:
    bucket = core_of(endpoint).transmitter.bucket
    return None if bucket is None else Budget(bucket.used(clock()), bucket.allowance, bucket.period)


class SenderProbe:
    """A sender knows only what feedback tells it: ARRIVED stands for confirmed, FAILED for unconfirmed."""

    def __init__(self, sender: Sender) -> None:
        core = core_of(sender)
        assert isinstance(core.config, SenderConfig)
        self.config = core.config
        self.story = Story(lap_of(sender))
        self.loss: float | None = None
        """The link's loss, as the receiver last reported it."""
        self._sender = sender
        self._numbers = 1 << core.codec.number_bits
        self._open: dict[int, int] = {}  # by seq, the number of each message that was sent and has not ended
        self._reported_packets, self._reported_lost = 0, 0.0

    @property
    def mean_loss(self) -> float | None:
        """Over the whole run: each report stands for the packets sent since the one before."""
        return self._reported_lost / self._reported_packets if self._reported_packets else None

    @contextmanager
    def attached(self) -> Iterator[None]:
        """Follow the sender's frames and outcomes while the block lasts."""
        set_tap(self._sender, self._tap)
        self._sender.outcome_tap = self._ended
        try:
            yield
        finally:
            set_tap(self._sender, None)
            self._sender.outcome_tap = None

    def _tap(self, frame: Packet | Feedback) -> None:
        story = self.story
        if isinstance(frame, Feedback):
            self._heard(frame)
            return
        story.rows.append(Row.of(frame))
        if not frame.repeat:
            story.begin(frame.number, clock())
            self._open[story.label(frame.number)] = frame.number

    def _ended(self, seq: int, outcome: Outcome) -> None:
        """A message that never went out is not in the story yet. The next one's packet marks it as failed."""
        if (number := self._open.pop(seq, None)) is not None:
            self.story.settle(number, Fate.ARRIVED if outcome else Fate.FAILED, clock())

    def _heard(self, feedback: Feedback) -> None:
        rows = self.story.rows
        for back, row in enumerate(reversed(rows), 1):
            if row.repeat == feedback.repeat and not (row.seq - feedback.number) % self._numbers:
                row.arrived = True
                if feedback.missed < back:
                    rows[feedback.missed - back].answer = Answer.of(feedback, row.seq)
                if row.coding is Coding.PREFIX or not self.config.compact:  # else it has no bits for this
                    self._told_of_loss(RATES[feedback.loss] if feedback.loss > WATCHED else 0.0)
                return

    def _told_of_loss(self, loss: float) -> None:
        packets = self._sender.stats.packets
        self._reported_lost += loss * (packets - self._reported_packets)
        self.loss, self._reported_packets = loss, packets


class Tracked:
    """One sender run at a receiver. The counts are the whole run's; the story starts when tracking did."""

    def __init__(self, run: ReceiveLane, path: ReturnPath | None, lap: int, is_device: bool) -> None:
        self._run = run
        self._path = path
        self.story = Story(lap)
        sender_id = run.arrivals.newest.sender_id
        self.name = f"{sender_id:016x}" if is_device else str(sender_id)
        """Its sender id, or on LoRaWAN its DevEUI."""
        self._newest: tuple[int, int] | None = None  # seq and repeat
        self._undecoded: tuple[Row, float] | None = None  # the latest packet, until its results are read

    @property
    def address(self) -> str:
        return "" if self._path is None or self._path.address is None else describe_peer(self._path.address)

    @property
    def totals(self) -> tuple[int, int, int]:
        """Messages delivered, recovered and failed."""
        return self._run.delivered, self._run.recovered, self._run.expired

    @property
    def heard_at(self) -> float:
        return self._run.arrivals.heard_at

    def is_silent(self, now: float) -> bool:
        return self._run.arrivals.is_silent(now, _QUIET)

    def distance(self, seq: int) -> int:
        return abs(self._run.arrivals.newest.number - seq)

    def packet(self, packet: Packet) -> None:
        """The core calls its tap before it decodes, so a packet's results are read at the next event."""
        self.catch_up()
        story, now, seq = self.story, clock(), packet.number
        last_seq, last_repeat = self._newest or (seq, packet.repeat - 1)
        ticks = packet.repeat - last_repeat if seq == last_seq else seq - last_seq + packet.repeat
        if (seq, packet.repeat) > (last_seq, last_repeat):
            self._newest = seq, packet.repeat
            story.packets += ticks
            story.lost += ticks - 1
            if ticks > 1:
                self._silence().gap = ticks - 1
        else:
            story.lost = max(0, story.lost - 1)  # it was only overtaken
        row = Row.of(packet, True)
        story.rows.append(row)
        self._undecoded = row, now

        if story.end is not None:
            start = max(story.end, row.oldest)
        else:
            start = seq + bool(packet.repeat) if self._run.delivered else row.oldest
        interval = (self._run.arrivals.interval() or 0.0) if start < seq or packet.repeat else 0.0
        for number in range(start, seq + 1):
            story.begin(number, now - (seq - number + packet.repeat) * interval)

    def feedback(self, feedback: Feedback) -> None:
        self.catch_up()
        if self.story.rows:
            row = self.story.rows[-1] if feedback.ack else self._silence()
            row.answer = Answer.of(feedback, feedback.number)

    def _silence(self) -> Row:
        rows = self.story.rows
        if rows[-1].coding is not None:
            rows.append(Row(rows[-1].seq, arrived=False))
        return rows[-1]

    def catch_up(self) -> None:
        if self._undecoded is None:
            return
        (row, then), self._undecoded = self._undecoded, None
        story, run = self.story, self._run
        for number in list(story.pending):
            if number > run.arrivals.newest.number - HISTORY and run.has(number):
                if number == row.seq and row.message is not None:
                    story.settle(number, Fate.ARRIVED, then)
                else:
                    story.settle(number, Fate.RECOVERED, then)
                    row.recovered.append(number)
            elif number < row.oldest:
                story.settle(number, Fate.FAILED, then)


def _name(frame: Packet | Feedback) -> tuple[int, int]:
    """Senders may share an id, so add the top of the run id: a wrap all but never carries into that."""
    return frame.sender_id, frame.number >> 32


class ReceiverProbe:
    """Keeps stories for a few senders: of those still heard, the ones with the most failures."""

    def __init__(self, receiver: Receiver) -> None:
        core = core_of(receiver)
        assert isinstance(core, ReceiverCore | LorawanCore)
        self._core = core
        self.is_lorawan = isinstance(core, LorawanCore)
        self._lap = lap_of(receiver)
        self._tracked: dict[ReceiveLane, Tracked] = {}
        self._by_name: dict[tuple[int, int], list[Tracked]] = {}
        self._survey_at = 0.0
        self.followed: Tracked | None = None
        """The sender whose packets are shown."""

    @property
    def tracked(self) -> list[Tracked]:
        """The most noteworthy first."""
        return list(self._tracked.values())

    def tap(self, frame: Packet | Feedback) -> None:
        if len(self._tracked) < self._core.stats.senders <= _TRACKED:
            self._track(list(self._core.runs))
        if candidates := self._by_name.get(_name(frame)):
            each = (
                candidates[0]
                if len(candidates) == 1
                else min(candidates, key=lambda each: each.distance(frame.number))
            )
            if each.distance(frame.number) < HISTORY:
                if isinstance(frame, Packet):
                    each.packet(frame)
                else:
                    each.feedback(frame)

    async def refresh(self) -> None:
        now = clock()
        if now >= self._survey_at:
            self._survey_at = now + _SURVEY_EVERY
            await self._survey(now)
        tracked = self.tracked
        for each in tracked:
            each.catch_up()
        if self.followed is None or self.followed not in tracked or self.followed.is_silent(now):
            latest = max(tracked, key=lambda each: each.heard_at, default=None)
            self.followed = next((each for each in tracked if not each.is_silent(now)), latest)

    async def _survey(self, now: float) -> None:
        def rank(run: ReceiveLane) -> tuple[bool, int, bool, int]:
            return (
                run.arrivals.is_silent(now, _GONE),
                -run.expired,
                run not in self._tracked,
                run.arrivals.newest.sender_id,
            )

        runs = list(self._core.runs)
        best: list[ReceiveLane] = []
        for start in range(0, len(runs), _SURVEY_SLICE):
            if start:
                await asyncio.sleep(0)
            best = heapq.nsmallest(_TRACKED, best + runs[start : start + _SURVEY_SLICE], key=rank)
        self._track(best)

    def _start_tracking(self, run: ReceiveLane) -> Tracked:
        path = self._core.return_path(run) if isinstance(self._core, ReceiverCore) else None
        return Tracked(run, path, self._lap, self.is_lorawan)

    def _track(self, runs: list[ReceiveLane]) -> None:
        self._tracked = {run: self._tracked.get(run) or self._start_tracking(run) for run in runs}
        self._by_name = {}
        for run, each in self._tracked.items():
            self._by_name.setdefault(_name(run.arrivals.newest), []).append(each)
