"""Judges what connections deliver and confirm. Each message says who sent it, so any end can judge it."""

import struct
from collections import Counter, defaultdict
from random import Random

from alc_proto.wire.v2.definition import FROM_SERVER
from alc_proto.wire.v2.varints import Reader
from kits.oracle import Broken

_LABEL = struct.Struct(">II")  # the sender's number, and the message's seq


def payload(sender, lane, seq, size):
    return _LABEL.pack(sender, seq) + Random(f"{sender} {lane} {seq}").randbytes(size)


class Oracle:
    """A *sender* is one end of one connection. `lanes` are those that every sender declares."""

    def __init__(self, lanes):
        self.lanes = lanes
        self.counts = Counter()
        self._sent = {}  # by (sender, lane, seq): the size and the receipt, if any
        self._next = Counter()
        self._delivered = set()
        self._newest = defaultdict(lambda: -1)
        self._reader_of = {}
        self._datagrams = {}

    def next_message(self, sender, lane, size):
        return payload(sender, lane, self._next[sender, lane], size)

    def accepted(self, sender, lane, size, receipt):
        self._sent[sender, lane, self._next[sender, lane]] = size, receipt
        self._next[sender, lane] += 1
        self.counts["sent"] += 1

    def delivered(self, message, reader):
        sender, seq = _LABEL.unpack_from(message.data)
        name, lane = (sender, message.lane, seq), self.lanes[message.lane]
        if (
            name not in self._sent
            or message.data != payload(*name, self._sent[name][0])
            or message.seq != seq
        ):
            raise Broken(f"wrong: {name}")
        if name in self._delivered:
            raise Broken(f"repeated: {name}")
        if self._reader_of.setdefault(sender, reader) != reader:
            raise Broken(f"on a second connection: {name}")
        newest = self._newest[name[:2]]
        if (lane.ordered or lane.latest) and seq < newest:
            raise Broken(f"out of order: {name} after {newest}")
        if lane.ordered and lane.reliable and not lane.latest and seq != newest + 1:
            raise Broken(f"after a gap: {name} after {newest}")
        self._newest[name[:2]] = max(seq, newest)
        self._delivered.add(name)
        self.counts["delivered"] += 1

    def transmitted(self, datagram):
        """The direction, the connection id and the packet number are the nonce."""
        reader = Reader(datagram, 1)
        _, *nonce = reader.varint(), datagram[0] & FROM_SERVER, reader.take(8), reader.varint()
        if self._datagrams.setdefault(tuple(nonce), datagram) is not datagram:
            raise Broken(f"a nonce was used again: {nonce}")

    def judge_receipts(self, survivors):
        """Once every queue has been read. The `survivors` are senders whose connection flushed in peace."""
        for name, (_, receipt) in self._sent.items():
            lane = self.lanes[name[1]]
            has_come = name in self._delivered or (lane.latest and self._newest[name[:2]] > name[2])
            if receipt is not None and receipt.outcome is None:
                raise Broken(f"no outcome: {name}")
            if receipt is not None and receipt.outcome and not has_come:
                raise Broken(f"falsely confirmed: {name}")
            if lane.reliable and name[0] in survivors and not has_come:
                raise Broken(f"reliable, and lost: {name}")
            self.counts["confirmed"] += bool(receipt is not None and receipt.outcome)
