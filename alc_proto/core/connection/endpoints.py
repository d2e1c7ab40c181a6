"""The two ends of a link, which own its connections: one that dials, and one that serves."""

import math
from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from collections.abc import Hashable
from heapq import heappop, heappush
from random import Random, SystemRandom

from alc_proto.config import ConnectionConfig
from alc_proto.core.connection.connection import ConnectionCore, Datagram
from alc_proto.core.connection.resources import Resources
from alc_proto.core.connection.session import DiallingSession, ServingSession
from alc_proto.core.notices import log
from alc_proto.core.reserve import Reserve
from alc_proto.core.saved import SavedState
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.units import format_duration
from alc_proto.wire.v2.datagrams import Header
from alc_proto.wire.v2.definition import Reason
from alc_proto.wire.v2.frames import Close, Frame, build_control, parse_frames

_REMEMBERED = 200_000  # ids of connections that have ended; each has two, and they take about 30 MB in all
_MOST_RESETS = 64  # that wait to be sent


class EndpointCore(ABC):
    """Times are seconds on any clock that never goes back.

    Call `poll` until it returns None after each `receive` and `touch`, and at `next_wakeup`. Transmit what it
    returns at once, and drain `changed`.
    """

    def __init__(
        self,
        config: ConnectionConfig,
        is_server: bool,
        now: float,
        saved: SavedState | None,
        rng: Random | None,
    ) -> None:
        """`rng` is for simulations. Connection ids, and so nonces, come from it."""
        self.config = config
        self.changed: dict[ConnectionCore, None] = {}
        """The connections that may have new messages, outcomes or room, or may have ended."""
        self._rng = rng or SystemRandom()
        self._resources = Resources(config, is_server, now, saved, self._rng)
        self.transmitter = self._resources.transmitter
        self.dropped = self._resources.dropped
        self.counter = saved.counter if saved else 0
        """The state file's, which connections only pass on."""
        self._connections: dict[int, ConnectionCore] = {}  # by the id that the dialler drew
        self._active: OrderedDict[ConnectionCore, None] = OrderedDict()  # those to poll, in turn
        self._awaiting_radio: dict[ConnectionCore, None] = {}  # the longest wait first
        self._timers: list[tuple[float, int]] = []  # a heap, whose entries may be early or obsolete
        self._timer_of: dict[int, float] = {}

    # The disk's side, as a sender has it.

    def save(self, now: float) -> SavedState:
        return SavedState(self.transmitter.spent(now), self.counter)

    @property
    def lacks(self) -> float | None:
        return self._resources.radio.lacks if self._resources.radio else None

    def keep_within(self, reserve: Reserve) -> None:
        if self._resources.radio:
            self._resources.radio.keep_within(reserve)
            self._active.update(dict.fromkeys(self._connections.values()))

    # Datagrams in.

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        """Take a datagram. One that is no use is counted in `dropped`."""
        resources = self._resources
        try:
            header, header_size = resources.envelope.read_header(datagram)
            frames = parse_frames(
                resources.envelope.open(datagram, header, header_size, self._dialler_of(header))
            )
            connection = self._deliver(header, frames, len(datagram), address, now)
        except FrameError as error:
            resources.notices.drop(error, address, now)
            if resources.radio:
                resources.radio.overheard(now)
            return
        if resources.radio:
            resources.radio.heard(now)
        if connection:
            self.touch(connection)
        while resources.reassembly.held > self.config.max_reassembly:
            self.close(
                max(self._connections.values(), key=lambda each: each.held), Reason.REASSEMBLY_FULL, now
            )

    @abstractmethod
    def _dialler_of(self, header: Header) -> int:
        """The id that chooses the key. Raises FrameError for a packet that is plainly another's."""

    @abstractmethod
    def _deliver(
        self, header: Header, frames: list[Frame], size: int, address: Hashable, now: float
    ) -> ConnectionCore | None:
        """Give a genuine packet to its connection, and return that. Raises FrameError."""

    # The application's side.

    def touch(self, connection: ConnectionCore) -> None:
        """The application has given it a message, or made room in its inbox."""
        self._active[connection] = self.changed[connection] = None

    def close(self, connection: ConnectionCore, reason: Reason, now: float) -> None:
        connection.close(reason, now)
        self.touch(connection)

    # Datagrams out.

    def poll(self, now: float) -> Datagram | None:
        """The datagram to transmit now, if any. Its airtime is counted from now."""
        timers, active = self._timers, self._active
        while timers and timers[0][0] <= now:
            due, name = heappop(timers)
            if due == self._timer_of.get(name):
                del self._timer_of[name]
                active[self._connections[name]] = None
        if active and self._awaiting_radio:  # or the one that was just answered would keep the radio
            active = self._active = OrderedDict(self._awaiting_radio | active)
        while active:
            connection = next(iter(active))
            self.changed[connection] = None
            datagram = connection.poll(now)
            if not datagram and connection.awaits_radio:
                self._awaiting_radio[connection] = None
                self._warn_of_duty_cycle(now)
            else:
                self._awaiting_radio.pop(connection, None)
            if datagram:
                active.move_to_end(connection)
                return datagram
            del active[connection]
            if not connection.is_finished:
                self._set_timer(connection.session.dialled, connection.wake_at)
            elif self._connections.get(connection.session.dialled) is connection:
                self._forget(connection)
        return None

    def _warn_of_duty_cycle(self, now: float) -> None:
        wait = self.transmitter.ready_at(now, self._resources.largest) - now
        if wait > 0 and self._resources.notices.due("held", now):
            log.warning("the duty cycle holds the next full packet back for %s", format_duration(wait))

    def next_wakeup(self) -> float | None:
        return self._timers[0][0] if self._timers else None

    def _set_timer(self, name: int, due: float) -> None:
        """A timer that is early does no harm, so it is moved only to an earlier time."""
        if due < self._timer_of.get(name, math.inf):
            self._timer_of[name] = due
            heappush(self._timers, (due, name))
            if len(self._timers) > 2 * len(self._timer_of) + 16:
                self._timers[:] = sorted((time, each) for each, time in self._timer_of.items())

    def _forget(self, connection: ConnectionCore) -> None:
        del self._connections[connection.session.dialled]
        self._timer_of.pop(connection.session.dialled, None)


class DiallerCore(EndpointCore):
    def __init__(
        self,
        config: ConnectionConfig,
        now: float,
        *,
        saved: SavedState | None = None,
        rng: Random | None = None,
    ) -> None:
        super().__init__(config, False, now, saved, rng)
        self.dial(now)

    def dial(self, now: float) -> None:
        """Begin a new `connection`, once the last has ended. Spent airtime carries over."""
        self._session = session = DiallingSession(self.config.id, self._rng.getrandbits(64))
        self.connection = self._connections[session.dialled] = ConnectionCore(self._resources, session, now)
        self.touch(self.connection)

    def _dialler_of(self, header: Header) -> int:
        session = self._session
        if session.served is None:
            is_ours = header.answers == session.dialled
        else:
            is_ours = session.served in (header.connection_id, header.answers)
        if not is_ours:
            raise FrameError(Drop.OTHER_RUN, "a packet for another connection")
        return session.dialler_id

    def _deliver(
        self, header: Header, frames: list[Frame], size: int, address: Hashable, now: float
    ) -> ConnectionCore | None:
        if self._session.served in (None, header.connection_id):
            self.connection.receive(header, frames, size, address, now)
        else:  # a reset, which has an id and a number of its own
            for frame in frames:
                if isinstance(frame, Close):
                    self.connection.closed_by_peer(frame.reason, now)
        return self.connection


class ServerCore(EndpointCore):
    """It remembers the connections that have ended, so that a recording of one cannot begin it again.

    Once it has had to forget any, it takes no data from a new dialler until that is proven, as a TLS server
    refuses early data (RFC 8446, 8.2). That costs a round trip.
    """

    def __init__(
        self,
        config: ConnectionConfig,
        now: float,
        *,
        saved: SavedState | None = None,
        rng: Random | None = None,
    ) -> None:
        super().__init__(config, True, now, saved, rng)
        self.accepted: deque[ConnectionCore] = deque()
        """New connections, for the application to take."""
        self.is_accepting = True
        self._secret = self._rng.randbytes(32)
        self._by_served: dict[int, tuple[ConnectionCore, ServingSession]] = {}
        self._served_of: dict[int, int] = {}  # by the id that the dialler drew
        self._by_peer: dict[int, list[ConnectionCore]] = {}  # oldest first; none for id 0
        self._on_trial: set[ConnectionCore] = set()  # until they are proven
        self._ended: OrderedDict[int, Reason] = OrderedDict()
        self._takes_early_data = config.early_data
        self._resets: deque[Datagram] = deque(maxlen=_MOST_RESETS)

    def _dialler_of(self, header: Header) -> int:
        return header.sender_id

    def _deliver(
        self, header: Header, frames: list[Frame], size: int, address: Hashable, now: float
    ) -> ConnectionCore | None:
        served = self._served_of.get(header.connection_id) if header.is_opening else header.connection_id
        if served is not None and served in self._by_served:
            connection, session = self._by_served[served]
        elif (reason := self._refusal(header)) is None:
            connection, session = self._accept(header, address, now)
        else:
            self._reset(header, reason, address)
            if reason is Reason.TOO_MANY_PEERS:
                error = FrameError(Drop.TOO_MANY_PEERS, f"max_peers is {self.config.max_peers}")
            else:
                error = FrameError(
                    Drop.OTHER_RUN, "a packet for a connection that has ended, or is not known"
                )
            self._resources.notices.drop(error, address, now)
            return None
        if header.sender_id != session.dialler_id:
            raise FrameError(Drop.MALFORMED, "another peer's connection id")
        was_proven = session.is_proven
        connection.receive(
            header, [] if header.is_opening and connection in self._on_trial else frames, size, address, now
        )
        if session.is_proven and not was_proven:
            self._proven(connection, now)
        return connection

    def _refusal(self, header: Header) -> Reason | None:
        """For a packet of no connection that there is."""
        if header.connection_id in self._ended:
            return self._ended[header.connection_id]
        if not header.is_opening:
            return Reason.RESTARTED
        if not self.is_accepting:
            return Reason.CLOSED
        may_replace = len(self._by_peer.get(header.sender_id, ())) == 1
        return (
            Reason.TOO_MANY_PEERS
            if len(self._connections) >= self.config.max_peers and not may_replace
            else None
        )

    def _accept(self, first: Header, address: Hashable, now: float) -> tuple[ConnectionCore, ServingSession]:
        session = ServingSession(self.config.id, first, address, self._rng.getrandbits(64), self._secret)
        connection = self._connections[session.dialled] = ConnectionCore(self._resources, session, now)
        self._by_served[session.served], self._served_of[session.dialled] = (
            (connection, session),
            session.served,
        )
        if first.sender_id:
            self._by_peer.setdefault(first.sender_id, []).append(connection)
        if not self._takes_early_data:
            self._on_trial.add(connection)
        else:
            self.accepted.append(connection)
        return connection, session

    def _proven(self, connection: ConnectionCore, now: float) -> None:
        """Only now does it replace its peer's earlier connections: until here it may have been a replay."""
        if connection in self._on_trial:
            self._on_trial.remove(connection)
            self.accepted.append(connection)
        for earlier in self._by_peer.get(connection.session.dialler_id, ()):
            if earlier is connection:
                break
            self.close(earlier, Reason.REPLACED, now)

    def _forget(self, connection: ConnectionCore) -> None:
        super()._forget(connection)
        session, ended = connection.session, self._ended
        served = self._served_of.pop(session.dialled)
        del self._by_served[served]
        self._on_trial.discard(connection)
        if session.dialler_id:
            self._by_peer[session.dialler_id].remove(connection)
            if not self._by_peer[session.dialler_id]:
                del self._by_peer[session.dialler_id]
        assert connection.ending is not None
        ended[session.dialled] = ended[served] = connection.ending.reason
        while len(ended) > _REMEMBERED:
            ended.popitem(last=False)
            self._takes_early_data = False

    def _reset(self, header: Header, reason: Reason, address: Hashable) -> None:
        """A CLOSE that needs no connection. It is under three times as large as any packet."""
        answer = Header(True, self.config.id, self._rng.getrandbits(64), 0, header.connection_id)
        datagram = self._resources.envelope.seal(answer, build_control(Close(reason)), header.sender_id)
        self._resets.append((datagram, address))

    def poll(self, now: float) -> Datagram | None:
        radio = self._resources.radio
        while self._resets:  # one that cannot go at once is dropped, since the dialler will ask again
            datagram = self._resets.popleft()
            if radio is None:
                return datagram
            if radio.ready_at(len(datagram[0]), None, now) <= now:
                radio.spend(len(datagram[0]), None, False, now)
                return datagram
        return super().poll(now)
