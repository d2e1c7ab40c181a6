"""A LoRaWAN 1.0.4 class A device in EU868, which joins over the air and keeps real time.

Its calls block, so each device runs in a thread of its own.
"""

import os
import struct
import time
from dataclasses import dataclass
from itertools import count
from random import Random

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

JOIN_EUI = "0000000000000001"
FREQUENCY = 868_100_000
ROOM = (51, 51, 51, 115, 242, 242)  # the longest payload at each data rate
JOIN_WINDOWS = 6.0  # seconds until a join-accept's second window
UP, DOWN = 0, 1
JOIN_ACCEPT, UNCONFIRMED_UP, CONFIRMED_DOWN = 0x20, 0x40, 0xA0
ADR, ADR_ACK_REQ, ACK = 0x80, 0x40, 0x20
ADR_ACK_LIMIT, ADR_ACK_DELAY = 64, 32
LINK_ADR, KEEP = 0x03, 15
MAC_COMMANDS = {  # For each request, this has its length and the answer that accepts it.
    LINK_ADR: (4, b"\x07"),
    0x04: (1, b""),  # DutyCycleReq
    0x05: (4, b"\x07"),  # RXParamSetupReq
    0x06: (0, b"\xc8\x07"),  # DevStatusReq
    0x07: (5, b"\x03"),  # NewChannelReq
    0x08: (1, b""),  # RXTimingSetupReq
    0x0A: (4, b"\x03"),  # DlChannelReq
}


def _aes(key, blocks):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(blocks)


def _mic(key, data):
    cmac = CMAC(algorithms.AES(key))
    cmac.update(data)
    return cmac.finalize()[:4]


def _split(commands):
    while commands:
        end = 1 + MAC_COMMANDS[commands[0]][0]
        yield commands[0], commands[1:end]
        commands = commands[end:]


@dataclass(frozen=True)
class Session:
    address: bytes
    network_key: bytes
    application_key: bytes

    def _block(self, kind, direction, counter, last):
        return struct.pack("<B4xB4sIxB", kind, direction, self.address, counter, last)

    def mic(self, direction, counter, frame):
        return _mic(self.network_key, self._block(0x49, direction, counter, len(frame)) + frame)

    def crypt(self, direction, counter, fport, data):
        blocks = b"".join(self._block(1, direction, counter, n + 1) for n in range(len(data) // 16 + 1))
        stream = _aes(self.application_key if fport else self.network_key, blocks)
        return bytes(a ^ b for a, b in zip(data, stream, strict=False))


@dataclass(frozen=True)
class Downlink:
    fport: int
    payload: bytes
    commands: list[tuple[int, bytes]]
    """The identifier and the arguments of each MAC command."""


class Device:
    """A test may change `loss`, `downlink_loss`, `snr` and `gateway.is_blocked` between uplinks.

    `snr` is what the gateway measures at full power. A transmission takes `interval` seconds, which must be
    longer than the server may take to answer. The Things Stack can use the second window until it opens.
    """

    def __init__(
        self, name, gateway, *, seed=0, interval=3.0, loss=0.0, downlink_loss=0.0, snr=3.0, dr=5, adr=False
    ):
        self.name, self.gateway, self.interval = name, gateway, interval
        self.loss, self.downlink_loss, self.snr, self.adr = loss, downlink_loss, snr, adr
        self.eui, self.key = os.urandom(8).hex(), os.urandom(16)  # A server outlives a test, so no seed.
        self.transmissions = 0
        self.heard = 0
        """How many uplinks reached the gateway, in at least one copy."""
        self.downlinks: list[Downlink] = []
        """All that the gateway transmitted after data uplinks, including those that were then lost."""
        self._first_dr, self._nonces = dr, count(1)
        self._uplink_rng, self._downlink_rng = Random(f"up {seed}"), Random(f"down {seed}")

    @property
    def room(self):
        return ROOM[self.dr] - len(self._answers)

    def join(self):
        """Start a new session. These frames are never lost."""
        self.dr, self.power, self.nb_trans = self._first_dr, 0, 1
        self.counter, self._unanswered, self._answers, self._owes_ack = 0, 0, b"", False
        for _ in range(5):
            nonce = next(self._nonces).to_bytes(2, "little")
            request = b"\0" + bytes.fromhex(self.eui + JOIN_EUI)[::-1] + nonce
            frame = self.gateway.exchange(request + _mic(self.key, request), self.dr, self.snr, JOIN_WINDOWS)
            if frame and frame[0] == JOIN_ACCEPT:
                break
        else:
            raise AssertionError(f"the server did not let {self.name} join")
        accept = _aes(self.key, frame[1:])
        assert accept[-4:] == _mic(self.key, frame[:1] + accept[:-4])
        keys = [_aes(self.key, bytes([kind]) + accept[:6] + nonce + bytes(7)) for kind in (1, 2)]
        self._session = Session(accept[6:10], *keys)
        time.sleep(self.interval)

    def send(self, fport, payload):
        """Send an unconfirmed uplink up to NbTrans times, and return the Downlink that came, if any."""
        frame, downlink, was_heard = self._frame(fport, payload), None, False
        for _ in range(self.nb_trans):
            end = time.monotonic() + self.interval
            self.transmissions += 1
            if self._uplink_rng.random() >= self.loss:
                was_heard = True
                answer = self.gateway.exchange(frame, self.dr, self.snr - 2 * self.power, self.interval)
                downlink = answer and self._receive(answer)
            time.sleep(max(end - time.monotonic(), 0))
            if downlink:
                break
        self.heard += was_heard
        if not downlink:
            self._back_off()
        return downlink

    def _frame(self, fport, payload):
        control = len(self._answers) | ACK * self._owes_ack
        if self.adr:
            control |= ADR | ADR_ACK_REQ * (self._unanswered >= ADR_ACK_LIMIT)
        frame = struct.pack("<B4sBH", UNCONFIRMED_UP, self._session.address, control, self.counter)
        frame += self._answers
        if fport:
            frame += bytes([fport]) + self._session.crypt(UP, self.counter, fport, payload)
        frame += self._session.mic(UP, self.counter, frame)
        self.counter, self._answers, self._owes_ack = self.counter + 1, b"", False
        return frame

    def _receive(self, frame):
        kind, _, control, counter = struct.unpack_from("<B4sBH", frame)
        assert frame[-4:] == self._session.mic(DOWN, counter, frame[:-4]), "a downlink has a wrong MIC"
        options_end = 8 + (control & 0x0F)
        commands, body = frame[8:options_end], frame[options_end:-4]
        fport = body[0] if body else 0
        payload = self._session.crypt(DOWN, counter, fport, body[1:])
        if not fport:
            commands, payload = commands + payload, b""
        downlink = Downlink(fport, payload, list(_split(commands)))
        self.downlinks.append(downlink)
        if self._downlink_rng.random() < self.downlink_loss:
            return None
        self._unanswered, self._owes_ack = 0, kind == CONFIRMED_DOWN
        self._obey(downlink.commands)
        return downlink

    def _obey(self, commands):
        for command, arguments in commands:
            _, answer = MAC_COMMANDS[command]
            if command == LINK_ADR:
                dr, power = divmod(arguments[0], 16)
                self.dr = self.dr if dr == KEEP else dr
                self.power = self.power if power == KEEP else power
                self.nb_trans = arguments[3] & 0x0F or self.nb_trans
            if len(self._answers) + len(answer) < 15:  # The server asks again for what does not fit.
                self._answers += bytes([command]) + answer

    def _back_off(self):
        self._unanswered += 1
        overdue = self._unanswered - ADR_ACK_LIMIT
        if self.adr and overdue > 0 and overdue % ADR_ACK_DELAY == 0:
            self.dr, self.power = self.dr if self.power else max(self.dr - 1, 0), 0
