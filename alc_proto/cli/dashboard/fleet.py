"""The health of many peers, judged from their counters, and the table that puts the worst first."""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Callable, Hashable, Sequence
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

from alc_proto.aio.clock import clock_of_loop
from alc_proto.cli.dashboard.lines import Line, fit
from alc_proto.cli.dashboard.story import Fate
from alc_proto.cli.dashboard.widgets import heading, legend, share, strip
from alc_proto.gateway.formats import printable
from alc_proto.units import format_age

Source = TypeVar("Source", bound=Hashable)

_SURVEY_EVERY = 1.0  # seconds
_PER_SECOND = 2500  # peers surveyed, at most, so that a large fleet does not take the CPU
_SLICE = 100  # peers surveyed between two turns of the event loop
_MARKS = 64
_LOSS_MEMORY = 200  # packets
_GAPS, _FEWEST_GAPS = 8, 3  # between the surveys that heard a peer: those remembered, and those needed
_SILENT_GAPS = 3  # times the longest of them, after which it is silent
_LATELY = 30.0  # seconds, at least, for which a loss keeps a peer among the first


class Reading(NamedTuple):
    """A peer's counters. Times are seconds, by the endpoints' clock."""

    heard_at: float | None
    expected_gap: float
    """Between its packets, until that has been measured."""
    packets: int
    """That it is known to have sent."""
    missed: int
    """Of those."""
    delivered: int
    recovered: int
    lost: int
    unconfirmed: int = 0
    """Of our messages to it."""
    is_unanswered: bool = False


class Identity(NamedTuple):
    id: int
    name: str
    address: str


class State(IntEnum):
    """The most urgent first."""

    NO_ANSWER = 0
    SILENT = 1
    LOSING = 2
    UNCONFIRMED = 3
    OK = 4
    REPLACED = 5
    """Silent, but another with its id has since begun on its host."""


_STYLES = "bold red", "bold red", "red", "yellow", "green", "dim"
_NOTHING = Reading(None, 0.0, 0, 0, 0, 0, 0)


class Peer(Generic[Source]):
    def __init__(self, source: Source, identity: Identity, now: float) -> None:
        self.source, self.identity = source, identity
        self.reading = _NOTHING
        self.state = State.OK
        self.marks = b""
        """For each survey that found new messages, the worst of their fates."""
        self.first_seen = now
        self._gaps: deque[float] = deque(maxlen=_GAPS)
        self._packets = self._missed = 0.0  # lately
        self._failed_at = {Fate.FAILED: -math.inf, Fate.PENDING: -math.inf}

    @property
    def raw_loss(self) -> float | None:
        return max(self._missed, 0.0) / self._packets if self._packets else None

    @property
    def is_heard(self) -> bool:
        return State.SILENT < self.state < State.REPLACED

    @property
    def origin(self) -> tuple[int, str]:
        """What a restart leaves the same."""
        return self.identity.id, self.identity.address.rpartition(":")[0]

    def update(self, new: Reading, now: float) -> None:
        old, self.reading = self.reading, new
        if new != old:
            self._note_changes(old, new, now)
        gap = max(self._gaps) if len(self._gaps) >= _FEWEST_GAPS else new.expected_gap
        patience = _SILENT_GAPS * max(gap, _SURVEY_EVERY)
        lately = now - max(patience, _LATELY)
        if new.is_unanswered:
            self.state = State.NO_ANSWER
        elif new.heard_at is not None and now > new.heard_at + patience:
            self.state = State.SILENT
        elif self._failed_at[Fate.FAILED] > lately:
            self.state = State.LOSING
        else:
            self.state = State.UNCONFIRMED if self._failed_at[Fate.PENDING] > lately else State.OK

    def _note_changes(self, old: Reading, new: Reading, now: float) -> None:
        if old.heard_at is not None and new.heard_at is not None and new.heard_at > old.heard_at:
            self._gaps.append(new.heard_at - old.heard_at)
        self._packets += new.packets - old.packets
        self._missed += new.missed - old.missed
        if self._packets > _LOSS_MEMORY:
            self._packets, self._missed = _LOSS_MEMORY, self._missed * _LOSS_MEMORY / self._packets
        rises = {
            Fate.FAILED: new.lost > old.lost,
            Fate.PENDING: new.unconfirmed > old.unconfirmed,
            Fate.RECOVERED: new.recovered > old.recovered,
            Fate.ARRIVED: new.delivered > old.delivered,
        }
        if (worst := next((fate for fate, has_risen in rises.items() if has_risen), None)) is not None:
            self.marks = self.marks[1 - _MARKS :] + bytes([worst])
            self._failed_at[worst] = now

    def rank(self) -> tuple[State, float, int, float]:
        """Of the silent, the latest to fall silent is first. The rest go by raw loss, in steps of 10%."""
        within = int(10 * (self.raw_loss or 0.0)) if self.is_heard else self.reading.heard_at or 0.0
        return self.state, -within, self.identity.id, self.first_seen


class Fleet(Generic[Source]):
    def __init__(
        self,
        sources: Callable[[], Sequence[Source]],
        identify: Callable[[Source], Identity],
        read: Callable[[Source, float], Reading],
    ) -> None:
        self.peers: list[Peer[Source]] = []
        """The most urgent first."""
        self.counts: Counter[State] = Counter()
        self._sources, self._identify, self._read = sources, identify, read
        self._clock = clock_of_loop()
        self._by_source: dict[Source, Peer[Source]] = {}
        self._due = -math.inf

    def peer_of(self, source: Source) -> Peer[Source] | None:
        return self._by_source.get(source)

    async def refresh(self) -> None:
        now = self._clock()
        if now < self._due:
            return
        peers: list[Peer[Source]] = []
        for source in self._sources():
            peer = self.peer_of(source) or Peer(source, self._identify(source), now)
            peer.update(self._read(source, now), now)
            peers.append(peer)
            if not len(peers) % _SLICE:
                await asyncio.sleep(0)
        _find_replaced(peers)
        self._by_source = {peer.source: peer for peer in peers}
        self.peers, self.counts = sorted(peers, key=Peer.rank), Counter(peer.state for peer in peers)
        self._due = now + max(_SURVEY_EVERY, len(peers) / _PER_SECOND) if peers else now

    @property
    def attention(self) -> str:
        """As in `1 silent, 2 losing`."""
        counts = sorted(self.counts.items())
        return ", ".join(f"{count:,} {_word(state)}" for state, count in counts if state < State.OK)

    def silence_of(self, peer: Peer[Source]) -> str:
        now = self._clock()
        return _age(self._read(peer.source, now).heard_at, now)

    def table(self, title: str, width: int, height: int, has_unconfirmed: bool = False) -> list[Line]:
        """In at most `height` lines, which is at least 4."""
        shown = self.peers[: max(height - 3, 1)]
        note = self.attention or "all ok" * bool(shown)
        if hidden := len(self.peers) - len(shown):
            is_fine = self.peers[len(shown)].state >= State.OK
            note += f"; {hidden:,} more not shown" + ", none in trouble" * (is_fine and bool(self.attention))
        names = [self._name(peer, is_wide=width >= 110) for peer in shown]
        room = max(map(len, ["peer", *names])) + 1
        header = f" {'peer':<{room}}heard  raw loss  delivered recovered   lost  lately"
        rows = [self._row(peer, fit(name, room), width) for peer, name in zip(shown, names, strict=True)]
        fates = "arrived", "recovered", "unconfirmed" * has_unconfirmed, "lost"
        key = [(" ", ""), *legend([None] * len(Fate), fates), ("the worst of each second", "dim")]
        return [heading(title, width, note), [(header, "dim")], *rows, key]

    def _name(self, peer: Peer[Source], is_wide: bool) -> str:
        """Any number of peers may have the id 0, so there the address has to do."""
        peer.identity = identity = self._identify(peer.source)
        if is_wide or not identity.id:
            return printable(
                f"{identity.name * bool(identity.id)} {identity.address}".strip() or identity.name
            )
        return identity.name

    def _row(self, peer: Peer[Source], name: str, width: int) -> Line:
        now = self._clock()
        new = self._read(peer.source, now)
        heard, style = _age(new.heard_at, now), _STYLES[peer.state]
        loss = "-" if peer.raw_loss is None else share(peer.raw_loss, 1)
        figures = f"{heard:>5}{loss:>10}{new.delivered:>11,}{new.recovered:>10,}{new.lost:>7,}  "
        line = [(f" {name}", "" if peer.state is State.OK else style), (figures, "")]
        room = width - len(name + figures) - 2
        if peer.state is not State.OK:
            word = _word(peer.state)
            line.append((f"{word.upper() if peer.state <= State.LOSING else word} ", style))
            room -= len(word) + 1
        if peer.is_heard and room > 0:
            line += strip(map(Fate, peer.marks), room)
        return line


def _find_replaced(peers: list[Peer[Source]]) -> None:
    silent = [peer for peer in peers if peer.state <= State.SILENT]
    began: dict[tuple[int, str], float] = {}
    for peer in peers if silent else ():
        began[peer.origin] = max(peer.first_seen, began.get(peer.origin, -math.inf))
    for peer in silent:
        if began[peer.origin] > max(peer.first_seen, peer.reading.heard_at or 0.0):
            peer.state = State.REPLACED


def _word(state: State) -> str:
    return state.name.lower().replace("_", " ")


def _age(heard_at: float | None, now: float) -> str:
    return format_age(math.inf if heard_at is None else now - heard_at)
