"""A peer that has the key and speaks wire version 2, but says whatever the tape tells it to."""

from collections import defaultdict

from alc_proto.coding.field import combine
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.config import MAX_WINDOW
from alc_proto.wire.codec import mask_of
from alc_proto.wire.frames import FIRST_RESEND, Feedback, Packet
from alc_proto.wire.v2.datagrams import Header
from alc_proto.wire.v2.definition import INITIAL_CREDIT, PACKET_NUMBER_BITS, Reason
from alc_proto.wire.v2.frames import (
    Challenge,
    Close,
    Credit,
    Declaration,
    Ping,
    Response,
    build_control,
    build_feedback,
    build_symbols,
)
from alc_proto.wire.v2.symbols import build_bundle, build_front, build_place

_LARGEST = 2**63 - 1
_FAR = (17, 255, 256, 4096, 16383, 16384, 2**20, 2**38, 2**62)
_REPEATS = (1, 2, 3, FIRST_RESEND - 1, FIRST_RESEND, FIRST_RESEND + 1, 256, 2**20, 2**32 - 1)
_LENGTHS = (1, 0, 2, 10, 128, 900)


def build(frame):
    if isinstance(frame, Packet):
        return build_symbols(frame)
    return build_feedback(frame) if isinstance(frame, Feedback) else build_control(frame)


class Rogue:
    """One connection's other end. A choice of 0 is what an honest peer might do, so most inputs get far."""

    def __init__(self, tape, is_server, peer_id, own_id):
        self.peer_id = peer_id
        self.own_id, self.other_id = own_id, None
        """The connection ids that it and the other end drew."""
        self._tape, self._is_server = tape, is_server
        self._number = -1  # of its newest packet
        self._token = bytes(8)
        self._heard = []  # the other end's SYMBOLS frames
        self._newest = {}  # by lane, once that is declared
        self._symbols = defaultdict(dict)  # by lane and number

    def hear(self, header, frames):
        if self.other_id is None:
            self.other_id = header.connection_id
        for frame in frames:
            if isinstance(frame, Challenge):
                self._token = frame.token
            elif isinstance(frame, Packet):
                self._heard.append(frame)

    def header(self):
        tape = self._tape
        number = self._next_after(self._number, (1 << PACKET_NUMBER_BITS) - 1, odds=16)
        self._number = max(number, self._number)
        is_opening, oddity = not self._heard or tape.pick(4) == 3, tape.pick(32)
        sender_id = self.peer_id ^ (oddity == 31)
        if not self._is_server:
            is_opening = self.other_id is None or (is_opening and oddity & 1 == 1)
            connection_id = self.own_id if is_opening else self.other_id ^ (oddity == 30)
            return Header(is_opening, sender_id, connection_id, number)
        if oddity == 30:  # as a reset has it
            return Header(True, sender_id, self.own_id + 1, 0, self.own_id)
        is_opening = is_opening or not self._number
        return Header(is_opening, sender_id, self.own_id, number, self.other_id if is_opening else None)

    def frames(self):
        tape, frames = self._tape, []
        for _ in range(tape.choose([1, 2, 3, 0])):
            kind, lane = tape.pick(16), tape.choose([0, 1, 0, 1, 0, 2, 3, 2**59])
            if kind < 8:
                if lane not in self._newest and kind < 7:
                    frames.append(self._declaration(lane))
                frames.append(self._packet(lane))
            elif kind < 13:
                frames.append(self._feedback(lane))
            else:
                frames.append(self._control(lane))
        return frames

    def _next_after(self, newest, most, odds):
        tape = self._tape
        choice = tape.pick(odds)
        if choice < odds - 3:
            return min(newest + 1, most)
        step = tape.choose(_FAR) * tape.choose([1, -1]) if choice == odds - 1 else tape.pick(10) - 4
        return min(max(newest + step, 0), most)

    def _control(self, lane):
        tape = self._tape
        match tape.pick(8):
            case 0 | 1:
                return Response(self._token)
            case 2:
                return tape.choose([Challenge, Response])(bytes([tape.pick(2)]) * 8)
            case 3:
                return Credit(lane, tape.choose([2 * INITIAL_CREDIT, 0, INITIAL_CREDIT + 1, _LARGEST]))
            case 4:
                return self._declaration(lane)
            case 5 if tape.pick(2):
                return Close(tape.choose(list(Reason)))
        return Ping()

    def _declaration(self, lane):
        tape = self._tape
        self._newest.setdefault(lane, -1)
        flags = tape.pick(8)
        kind = flags & 1 > 0, flags & 2 > 0, flags & 4 > 0
        name, priority = tape.choose(["default", "brief", "é" * 32]), tape.choose([0, 127, -128])
        return Declaration(lane, name, *kind, priority, tape.choose([1.0, 0.0, 30.0, 2**40 / 1000]))

    def _symbol(self, number):
        tape = self._tape
        kind = tape.pick(16)
        if kind == 15:
            return tape.take(tape.pick(6))
        seq, wait = tape.choose([number >> 2, 0, _LARGEST >> 2]), tape.choose([None, 0.5, 0.0, 1e12])
        length = tape.choose(_LENGTHS)
        if kind < 8:
            count = tape.choose([1, 2, 0, 30]) if length < 128 else 1
            return build_front(seq, wait, False) + build_bundle([b"m" * length] * count)
        size = tape.choose([2 * length, 3 * length, length, 0, 3, 4000, _LARGEST])
        position = tape.choose([number % 2, number % 3, 0, 1, 2, number, _LARGEST])
        return build_front(seq, wait, True) + build_place(size, position) + b"f" * length

    def _packet(self, lane):
        """Its repairs are true sums, as a rule, of symbols that were sent or passed over."""
        tape, symbols, newest = self._tape, self._symbols[lane], self._newest.get(lane, -1)
        repeat = tape.choose(_REPEATS) if tape.pick(4) == 3 else 0
        number = self._next_after(newest - (repeat > 0 and newest >= 0), _LARGEST, odds=8)
        if lane in self._newest:
            self._newest[lane] = max(number, newest)
        span = min(tape.choose([3, 0, 1, 2, 8, 20, MAX_WINDOW - 1]), number)
        has_symbol = not repeat
        count = max(tape.choose([0, 0, 1, 1, 2, 15]), not has_symbol)
        packet = Packet(lane, number, repeat, span, MAX_WINDOW, False, PREFIX, None, [], [])
        if has_symbol:
            packet.message = symbols[number] = symbols.get(number) or self._symbol(number)
        if count:
            for each in range(number - min(span, 3), number + 1):
                symbols[each] = symbols.get(each) or self._symbol(each)
            live = [symbols.get(each, b"\0") + b"\1" for each in range(number - span, number + 1)]
            is_false = tape.pick(8) == 7
            for slot in range(count):
                mask = mask_of(PREFIX, span - (tape.pick(span + 1) if slot < 2 else 0))
                total, width = combine(live, coefficients(PREFIX, mask, number, repeat, slot))
                packet.masks.append(mask)
                packet.symbols.append(tape.pick(256) if is_false else total)
                packet.width = max(packet.width, width)
        return packet

    def _feedback(self, lane):
        """It names a packet that was sent, as a rule, and reports anything."""
        tape, number, repeat, span = self._tape, 0, 0, 0
        if self._heard and tape.pick(16) < 15:
            packet = tape.choose(self._heard[:-40:-1])
            lane, number, repeat, span = packet.sender_id, packet.number, packet.repeat, packet.span
        pending = tape.choose([0, 0, 1, span + 1, None, None, span + 2])
        pending = tape.pick(span + 2) if pending is None else pending
        need = tape.pick(1 << min(pending, 16)) | 1 if pending and tape.pick(8) < 7 else 0
        beta = max(need.bit_count(), 1) if tape.pick(2) == 0 else 1 + tape.pick(max(pending, 1))
        feedback = Feedback(lane, number, repeat, 0, pending, beta if pending else 0, need, tape.pick(16), 0)
        feedback.delay = tape.choose([0.0, 0.0, 0.01, 0.45, 1e3, 1e15])
        feedback.settled = tape.choose([0, 0, 0, 0, 1, number, number + 1, _LARGEST])
        return feedback
