"""Packets that our own sender seldom or never makes, given to a server one by one."""

import asyncio
from contextlib import asynccontextmanager
from itertools import count

import pytest
from kits.connection_kit import Accepting, Cable, taken, virtual

from alc_proto import ConnectionLostError, serve
from alc_proto.coding.field import combine
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.testing import Network
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.v2.datagrams import Envelope, Header
from alc_proto.wire.v2.frames import Declaration, build_control, build_symbols, parse_frames
from alc_proto.wire.v2.symbols import build_bundle, build_front, build_place

ENVELOPE = Envelope(False, None, {}, 8)
ORDERED = build_control(Declaration(0, "it", False, True, False, 0, 1.0))


def symbol(number, data, span=0):
    return build_symbols(Packet(0, number, 0, span, 256, False, PREFIX, data))


def whole(seq, message):
    return build_front(seq, None, False) + build_bundle([message])


def fragment(size, position, piece, wait=None):
    return build_front(0, wait, True) + build_place(size, position) + piece


class Peer:
    def __init__(self, cable, server):
        self.cable, self.server, self.numbers = cable, server, count()

    async def say(self, *frames):
        self.cable.inject(ENVELOPE.seal(Header(True, 7, 1, next(self.numbers)), b"".join(frames), 7), None)
        await asyncio.sleep(0.02)

    def feedback(self):
        datagrams = [datagram for _, datagram, _ in self.cable.sent]
        bodies = [ENVELOPE.open(each, *ENVELOPE.read_header(each), 7) for each in datagrams]
        return [frame for body in bodies for frame in parse_frames(body) if isinstance(frame, Feedback)]


@asynccontextmanager
async def declared():
    accepting = Accepting()
    async with serve(accepting, cable := Cable(Network().server)) as server:
        peer = Peer(cable, server)
        await peer.say(ORDERED)
        yield peer, await accepting.next()


@virtual
async def test_the_end_of_a_message_whose_start_was_dropped_is_reported_as_discarded():
    async with declared() as (peer, connection):
        await peer.say(symbol(0, fragment(4, 0, b"ab")))
        await asyncio.sleep(1.5)
        await peer.say(symbol(1, fragment(4, 1, b"cd"), span=1))
        assert connection.pending == 0 and peer.feedback()[-1].settled == 2


@pytest.mark.parametrize("then", ["the gap is skipped", "the connection closes"])
@virtual
async def test_a_bad_fragment_behind_a_gap_ends_only_its_connection(then):
    async with declared() as (peer, connection):
        await peer.say(symbol(1, fragment(1, 0, b"too long", wait=0.5), span=1))
        if then == "the connection closes":
            await connection.close()
            assert [message async for message in connection] == []
        else:
            with pytest.raises(ConnectionLostError, match="broke the protocol"):
                await connection.receive()


@virtual
async def test_a_number_that_leaps_far_ahead_takes_no_memory():
    async with declared() as (peer, connection):
        await peer.say(symbol(0, whole(0, b"a")), symbol(3, whole(3, b"b"), 3), symbol(2, whole(2, b"c"), 2))
        await peer.say(symbol(1, whole(1, b"d"), 1), symbol(2**62, whole(4, b"e"), 1))
        await asyncio.sleep(1)
        assert [message.data for message in await taken(connection)][-1] == b"e"
        assert peer.feedback()[-1].number == 2**62


@virtual
async def test_the_highest_repeat_repairs_like_any_other():
    repeat, live = 2**32 - 1, [whole(0, b"lost") + b"\1", whole(1, b"came") + b"\1"]
    total, width = combine(live, coefficients(PREFIX, 0b11, 1, repeat, 0))
    repair = Packet(0, 1, repeat, 1, 256, False, PREFIX, None, [0b11], [total], width)
    async with declared() as (peer, connection):
        await peer.say(symbol(1, live[1][:-1], span=1), build_symbols(repair))
        assert [message.data for message in await taken(connection)] == [b"lost", b"came"]


@virtual
async def test_a_number_longer_than_any_frame_is_dropped():
    async with declared() as (peer, connection):
        await peer.say(b"\4" + b"\xff" * 60_000 + b"\1")
        assert peer.server.dropped == {"malformed": 1} and not connection.closed
