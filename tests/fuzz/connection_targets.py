"""The targets for wire version 2 and for connections."""

from collections import Counter
from contextlib import suppress
from functools import cache
from random import Random

from kits.world import KEY
from rogue import Rogue, build
from tape import Tape

from alc_proto import BusyError, ConnectionConfig, Lane
from alc_proto.core.connection.endpoints import DiallerCore, ServerCore
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.v2.datagrams import Envelope
from alc_proto.wire.v2.definition import Reason
from alc_proto.wire.v2.frames import SymbolsFormat, parse_frames
from alc_proto.wire.v2.symbols import build_bundle, build_front, build_place, parse_symbol

_LANES = {
    "brief": Lane(deadline=1, priority=1),
    "in turn": Lane(deadline=2, ordered=True),
    "newest": Lane(deadline=1, latest=True),
    "state": Lane(reliable=True, latest=True, priority=-1),
    "alarm": Lane(reliable=True, priority=2, reserve=0.1),
}
_LIMITS = ({}, {"rate": 2000}, {"airtime": "bitrate:8000", "duty_cycle": 0.2, "duty_period": 60}, {})
_STEPS = (0.0, 0.001, 0.011, 0.1, 0.45, 1.0, 3.0, 30.0)
_MAX_MESSAGE = 4000
_MOST_POLLS = 5000  # at one instant
_MOST_WAKEUPS = 12  # in one step of time; the rest come late, all at once


@cache
def _envelope(is_server, is_keyed):
    return Envelope(is_server, KEY if is_keyed else None, {}, 8)


@cache
def _config(is_keyed, limit, mtu, is_tight):
    bounds = (
        {"max_lanes": 2, "max_peers": 2, "max_reassembly": 1500} if is_tight else {"max_reassembly": 9000}
    )
    return ConnectionConfig(
        lanes=_LANES,
        id=300 * is_tight,
        key=KEY if is_keyed else None,
        mtu=mtu,
        early_data=limit != 3,
        idle_timeout=100,
        max_message=_MAX_MESSAGE,
        **bounds | _LIMITS[limit],
    )


def parsers_v2(data):
    """A parser gives a value or a FrameError, and a value survives another trip over the wire."""
    tape = Tape(data)
    is_server, is_keyed = tape.pick(2) == 1, tape.pick(2) == 1
    ours, theirs = _envelope(is_server, is_keyed), _envelope(not is_server, is_keyed)
    header = frames = symbol = None
    with suppress(FrameError):
        header, size = ours.read_header(tape.rest)
        ours.open(tape.rest, header, size, 0)
    if header:
        sealed = theirs.seal(header, tape.rest[size:], 0)
        again, size_again = ours.read_header(sealed)
        assert again == header and ours.open(sealed, header, size_again, 0) == tape.rest[size:]
        assert len(sealed) == theirs.overhead(header) + len(tape.rest) - size
    with suppress(FrameError):
        frames = parse_frames(tape.rest)
    for frame in frames or ():
        if isinstance(frame, Feedback):
            frame.delay = 0.0  # as a float, it can lose a millisecond
        assert parse_frames(build(frame)) == [frame]
        if isinstance(frame, Packet):
            assert SymbolsFormat(0).packet_size(frame) == len(build(frame))
    with suppress(FrameError):
        symbol = parse_symbol(tape.rest)
    if symbol:
        is_fragment = symbol.size is not None
        front = build_front(symbol.seq, None, is_fragment)
        if is_fragment:
            rebuilt = front + build_place(symbol.size, symbol.position) + symbol.pieces[0]
        else:
            rebuilt = front + build_bundle(symbol.pieces)
        assert parse_symbol(rebuilt) == symbol._replace(wait=0.0)


class _Stage:
    """One end's core, with an application above it and rogues across the link."""

    def __init__(self, tape, is_server):
        self._tape, self._is_server, is_keyed = tape, is_server, tape.pick(2) == 1
        self._config = _config(is_keyed, tape.pick(len(_LIMITS)), tape.choose([1200, 90]), tape.pick(2))
        self._core = (ServerCore if is_server else DiallerCore)(self._config, 0.0, rng=Random(1))
        self._envelope = _envelope(not is_server, is_keyed)
        self._now = 0.0
        self._connections = []
        self._accepted, self._ended = 0, Counter()
        self._nonces = set()
        self._credit = Counter()  # by address, of those that have answered no challenge
        self._datagrams = []
        if is_server:
            self._rogues = [Rogue(tape, False, peer_id, 11 + at) for at, peer_id in enumerate([7, 7, 0, 8])]
        else:
            self._rogues = [Rogue(tape, True, 1, 11)]
        self._poll()

    def play(self):
        tape = self._tape
        while tape.rest:
            action = tape.pick(16)
            if action < 8:
                self._receive()
            elif action < 12:
                self._wait(tape.choose(_STEPS))
            elif self._connections:
                self._apply(action, tape.choose(self._connections))
            if tape.pick(4) < 3:
                self._poll()
        self._finish()

    def _receive(self):
        tape, config = self._tape, self._config
        rogue = self._rogues[max(tape.pick(8) - 4, 0) % len(self._rogues)]
        if self._datagrams and tape.pick(16) == 15:
            datagram = tape.choose(self._datagrams)
        else:
            header, frames = rogue.header(), b"".join(map(build, rogue.frames()))
            datagram = self._envelope.seal(header, frames, header.sender_id if self._is_server else config.id)
            self._datagrams.append(datagram)
        address = tape.choose(["a"] * 6 + ["b", "forged"]) if self._is_server else None
        self._credit[address] += 3 * len(datagram)
        self._core.receive(datagram, address, self._now)
        self._look()

    def _apply(self, action, connection):
        """What an application may do."""
        tape, core = self._tape, self._core
        if action < 15 and connection.ending is None:
            lane = connection.lane(tape.choose(["default", *_LANES]))
            size, can_wait = tape.choose([1, 0, 200, 1150, _MAX_MESSAGE]), tape.pick(2) == 0
            for _ in range(tape.choose([1, 2, 20])):
                if lane.has_room() or not can_wait:
                    with suppress(BusyError):
                        lane.put(bytes(size), self._accepted, can_wait, self._now)
                        self._accepted += 1
        elif tape.pick(8) == 7:
            core.close(connection, tape.choose([Reason.CLOSED, Reason.FAILED]), self._now)
        else:
            while connection.inbox.ready:
                assert len(connection.inbox.take().data) <= _MAX_MESSAGE
        core.touch(connection)

    def _wait(self, seconds):
        until = self._now + seconds
        for _ in range(_MOST_WAKEUPS):
            wakeup = self._core.next_wakeup()
            if wakeup is None or wakeup > until:
                break
            self._now = max(wakeup, self._now)
            self._poll()
        self._now = until

    def _poll(self):
        """A timer may ask for another poll at once, but not again and again."""
        core = self._core
        for _ in range(_MOST_POLLS):
            if sent := core.poll(self._now):
                self._transmit(*sent)
            elif (wakeup := core.next_wakeup()) is None or wakeup > self._now:
                return self._look()
        raise AssertionError("polling does not end" if sent else "next_wakeup stays in the past")

    def _transmit(self, datagram, address):
        assert len(datagram) <= self._config.mtu
        header, size = self._envelope.read_header(datagram)
        frames = parse_frames(self._envelope.open(datagram, header, size, 0))
        assert (header.connection_id, header.number) not in self._nonces
        self._nonces.add((header.connection_id, header.number))
        if address == "forged":  # no rogue hears what goes there
            self._credit[address] -= len(datagram)
            assert self._credit[address] >= 0
            return
        for rogue in self._rogues:
            if self._is_for(rogue, header):
                rogue.hear(header, frames)

    def _is_for(self, rogue, header):
        return not self._is_server or rogue.own_id == header.answers or rogue.other_id == header.connection_id

    def _look(self):
        changed = self._core.changed
        self._connections += [each for each in changed if each not in self._connections]
        changed.clear()
        assert 0 <= sum(each.held for each in self._connections) <= self._config.max_reassembly
        for connection in self._connections:
            while connection.outcomes:
                self._ended.update(connection.outcomes.pop()[0])

    def _finish(self):
        """In silence every connection ends, holds nothing more, and has ended each message once."""
        for _ in range(3):
            self._now += 1e4
            self._poll()
        assert all(each.is_finished and not each.held for each in self._connections)
        assert self._ended == Counter(range(self._accepted))


def server(data):
    """Whatever its diallers say, it keeps its limits, sends valid datagrams and never spins."""
    _Stage(Tape(data), is_server=True).play()


def dialler(data):
    """The same, whatever its server says."""
    _Stage(Tape(data), is_server=False).play()
