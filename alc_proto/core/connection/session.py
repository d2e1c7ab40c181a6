"""What lies below a connection's lanes: its ids, its packet numbers, and the peer's address.

There is no handshake to wait for, but there is one beside the data:

    dialler                                              server
      opening packets, under an id that it drew    →
                                                   ←     opening packets, under an id that it drew; CHALLENGE
      packets under the server's id; RESPONSE      →     the dialler is *proven*, and its address *validated*
                                                   ←     packets under that id
      it is *settled*

A recording cannot be proven, since the server draws another id each time.
"""

import hmac
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable

from alc_proto.coding.loss import LossMeter
from alc_proto.config import MAX_WINDOW
from alc_proto.core.lane.arrivals import Checklist
from alc_proto.core.path.feedback import AMPLIFICATION
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.v2.datagrams import Header
from alc_proto.wire.v2.definition import TOKEN_BYTES
from alc_proto.wire.v2.frames import Challenge, Response, build_control

_REMEMBERED = 4096  # packets; an earlier one may be a replay, and is dropped


class Session(ABC):
    def __init__(self, own_id: int, dialler_id: int, dialled: int) -> None:
        self.dialler_id = dialler_id
        """The peer id of the dialling end, which chooses the key."""
        self.dialled = dialled
        """The connection id that it drew."""
        self.peer_id: int | None = None
        self.address: Hashable = None
        self.allowance = math.inf
        """The bytes that may still be sent there."""
        self.proof = b""
        """A CHALLENGE or RESPONSE frame that is owed."""
        self.is_settled = True
        """If not, this end asks until it is, whether or not it has anything to say."""
        self.loss = LossMeter(periodic=False)
        """Of the peer's packets."""
        self._own_id = own_id
        self._number = 0  # of our next packet
        self._newest = -1  # of the peer's
        self._lacking = Checklist(0, _REMEMBERED)

    @abstractmethod
    def header(self) -> Header:
        """Of the next packet."""

    @property
    def packets_expected(self) -> int:
        """How many the peer is known to have sent."""
        return self._newest + 1

    def sent(self, size: int, address: Hashable) -> None:
        self._number += 1
        if address == self.address:
            self.allowance -= size

    def admit(self, header: Header) -> bool:
        """Refuse a genuine packet that has come before. Return whether it is the newest."""
        number, newest = header.number, self._newest
        if number > newest:
            if number > newest + 1:
                self._lacking.add(newest + 1, number)
                self._lacking.tick_off(number)
            self.loss.arrived(min(number - newest - 1, MAX_WINDOW // 16))  # a longer gap is an outage
            self._newest = number
            return True
        if number <= newest - _REMEMBERED:
            raise FrameError(Drop.STALE)
        if not self._lacking.tick_off(number):
            raise FrameError(Drop.DUPLICATE)
        self.loss.came_late()
        return False

    @abstractmethod
    def arrived(
        self,
        header: Header,
        size: int,
        address: Hashable,
        is_newest: bool,
        proof: Challenge | Response | None,
    ) -> bool:
        """Note an admitted packet, and return whether it calls for one in return."""

    def stray_challenge(self) -> tuple[bytes, Hashable] | None:
        """A frame that is owed to another address than the peer's, and that address."""
        return None


class DiallingSession(Session):
    def __init__(self, own_id: int, dialled: int) -> None:
        super().__init__(own_id, own_id, dialled)
        self.is_settled = False
        self.served: int | None = None
        """The connection id that the server drew."""

    def header(self) -> Header:
        if self.served is None:
            return Header(True, self._own_id, self.dialled, self._number)
        return Header(False, self._own_id, self.served, self._number)

    def arrived(
        self,
        header: Header,
        size: int,
        address: Hashable,
        is_newest: bool,
        proof: Challenge | Response | None,
    ) -> bool:
        is_first, self.served, self.peer_id = self.served is None, header.connection_id, header.sender_id
        if isinstance(proof, Challenge):
            self.proof, self.is_settled = build_control(Response(proof.token)), False
            return True
        if is_newest and not header.is_opening:
            self.is_settled = True
        return is_first


class ServingSession(Session):
    """Until an address has answered a challenge, it gets at most three times what it sent (RFC 9000, 8).

    Once one has, the connection moves to no other before that has too. The challenge is a keyed hash of the
    address, so forged addresses take no memory, and cannot displace the peer's real one.
    """

    def __init__(self, own_id: int, first: Header, address: Hashable, served: int, secret: bytes) -> None:
        super().__init__(own_id, first.sender_id, first.connection_id)
        self.served = served
        """The connection id that this end drew."""
        self.peer_id, self.address = first.sender_id, address
        self.is_proven = False
        self._is_validated = address is None  # a link with one peer has no address to forge
        self.allowance = math.inf if self._is_validated else 0
        self._secret = secret
        self._stray: Hashable = None

    def header(self) -> Header:
        if self.is_proven and self._is_validated:
            return Header(False, self._own_id, self.served, self._number)
        return Header(True, self._own_id, self.served, self._number, self.dialled)

    def arrived(
        self,
        header: Header,
        size: int,
        address: Hashable,
        is_newest: bool,
        proof: Challenge | Response | None,
    ) -> bool:
        self.is_proven |= not header.is_opening
        is_there = address == self.address
        if (is_there and self._is_validated) or not (is_there or is_newest):
            return False
        if isinstance(proof, Response) and hmac.compare_digest(proof.token, self._token(address)):
            self.address, self.allowance, self._is_validated, self.proof = address, math.inf, True, b""
        elif self._is_validated:
            self._stray = address
            return False
        else:
            self.allowance = AMPLIFICATION * size + (self.allowance if is_there else 0)
            self.address, self.proof = address, build_control(Challenge(self._token(address)))
        return True

    def stray_challenge(self) -> tuple[bytes, Hashable] | None:
        """There is one for a packet, at most, and it is never three times as large."""
        address, self._stray = self._stray, None
        return None if address is None else (build_control(Challenge(self._token(address))), address)

    def _token(self, address: Hashable) -> bytes:
        return hmac.digest(self._secret, f"{self.served} {hash(address)}".encode(), "sha256")[:TOKEN_BYTES]
