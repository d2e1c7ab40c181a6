"""Turns what an endpoint does into stories. All that the dashboard knows of the cores' insides is here.

A tap runs on the packet path, so it only takes notes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from alc_proto.aio.clock import clock
from alc_proto.aio.endpoint import Endpoint, core_of
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender
from alc_proto.cli.dashboard.fleet import Fleet, Identity, Peer, Reading
from alc_proto.cli.dashboard.story import Answer, Fate, Row, Story
from alc_proto.cli.dashboard.widgets import Budget
from alc_proto.coding.loss import RATES, WATCHED
from alc_proto.coding.vectors import Coding
from alc_proto.config import SenderConfig
from alc_proto.core.events import Outcome
from alc_proto.core.lane.arrivals import HISTORY
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.notices import describe_peer
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore
from alc_proto.wire.frames import Feedback, Packet

Tap = Callable[[Packet | Feedback], None]


def _lane_core(endpoint: Endpoint) -> SenderCore | ReceiverCore:
    core = core_of(endpoint)
    assert not isinstance(core, FleetCore)
    return core


def set_tap(endpoint: Endpoint, tap: Tap | None) -> None:
    _lane_core(endpoint).tap = tap


def lap_of(endpoint: Endpoint) -> int:
    """How many sequence numbers there are."""
    return 1 << _lane_core(endpoint).codec.seq_bits


def budget_of(endpoint: Endpoint) -> Budget | None:
    bucket = core_of(endpoint).transmitter.bucket
    return None if bucket is None else Budget(bucket.used(clock()), bucket.allowance, bucket.period)


class SenderProbe:
    """A sender knows only what feedback tells it: ARRIVED stands for confirmed, FAILED for unconfirmed."""

    def __init__(self, sender: Sender) -> None:
        core = _lane_core(sender)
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


class Followed:
    """One sender run at a receiver, packet by packet. Its story starts when this is made."""

    def __init__(self, run: ReceiveLane, lap: int) -> None:
        self.run = run
        self.story = Story(lap)
        self._newest: tuple[int, int] | None = None  # seq and repeat
        self._undecoded: tuple[Row, float] | None = None  # the latest packet, until its results are read

    def owns(self, frame: Packet | Feedback) -> bool:
        """Senders may share an id, but their numbers are far apart."""
        newest = self.run.arrivals.newest
        return frame.sender_id == newest.sender_id and abs(frame.number - newest.number) < HISTORY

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
            start = seq + bool(packet.repeat) if self.run.delivered else row.oldest
        interval = (self.run.arrivals.interval() or 0.0) if start < seq or packet.repeat else 0.0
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
        story, run = self.story, self.run
        for number in list(story.pending):
            if number > run.arrivals.newest.number - HISTORY and run.has(number):
                if number == row.seq and row.message is not None:
                    story.settle(number, Fate.ARRIVED, then)
                else:
                    story.settle(number, Fate.RECOVERED, then)
                    row.recovered.append(number)
            elif number < row.oldest:
                story.settle(number, Fate.FAILED, then)


class ReceiverProbe:
    """Surveys all senders, and follows the packets of the first that is still heard."""

    def __init__(self, receiver: Receiver) -> None:
        core = core_of(receiver)
        assert isinstance(core, ReceiverCore)
        self._core = core
        self._lap = lap_of(receiver)
        self.fleet = Fleet(lambda: list(core.runs), self.identify, self._read)
        self.followed: Followed | None = None

    def identify(self, run: ReceiveLane) -> Identity:
        sender_id = run.arrivals.newest.sender_id
        path = self._core.return_path(run)
        address = "" if path is None or path.address is None else describe_peer(path.address)
        return Identity(sender_id, str(sender_id), address)

    def _read(self, run: ReceiveLane, now: float) -> Reading:
        """Raw loss is that of each message's own packet."""
        gap = self._core.config.interval or run.arrivals.interval() or 0.0
        packets, missed = run.delivered + run.expired, run.recovered + run.expired
        return Reading(run.arrivals.heard_at, gap, packets, missed, run.delivered, run.recovered, run.expired)

    def tap(self, frame: Packet | Feedback) -> None:
        if self.followed is None and (first := next(iter(self._core.runs), None)):
            self.followed = Followed(first, self._lap)
        if self.followed and self.followed.owns(frame):
            if isinstance(frame, Packet):
                self.followed.packet(frame)
            else:
                self.followed.feedback(frame)

    @property
    def followed_peer(self) -> Peer[ReceiveLane] | None:
        return self.fleet.peer_of(self.followed.run) if self.followed else None

    async def refresh(self) -> None:
        """It stays with a sender until another is in a worse state, since a change empties the story."""
        await self.fleet.refresh()
        if peers := self.fleet.peers:
            first, current = next((peer for peer in peers if peer.is_heard), None), self.followed_peer
            if current is None or (first and (not current.is_heard or first.state < current.state)):
                self.followed = Followed((first or peers[0]).source, self._lap)
        if self.followed:
            self.followed.catch_up()
