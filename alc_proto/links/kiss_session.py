"""Datagrams as KISS frames, for the length of one connection to a modem.

Dire Wolf needs short frames padded, and no other modem should spend airtime on that, so a session may ask
the modem for its name. Dire Wolf reads nothing from a new client for up to a second, and most modems never
answer, so nothing waits for the answer. Until it comes, short datagrams go as they are. If it is Dire
Wolf's, they have just been refused, and go again with padding.
"""

import asyncio
from collections import deque
from collections.abc import Callable

from alc_proto.links.kiss_framing import Deframer, command_frame, frame
from alc_proto.links.kiss_modems import DIRE_WOLF_LONGEST, FAULTS, NAME_QUERY, Fault, names_dire_wolf
from alc_proto.links.kiss_padding import SHORTEST_FRAME, looks_padded, pad, unpad
from alc_proto.links.kiss_stream import Stream

MAX_MTU = 65535

_ANSWER_SECONDS = 2.0
_MOST_KEPT = 256  # frames in each direction, until the modem answers
_SUSPICIOUS = 8  # short frames sent, with no sign that the modem takes them

_BACKED_UP = Fault(
    "the modem takes frames more slowly than they come, so some are dropped: set --airtime to match the "
    "radio, and on a serial line check baud and rtscts"
)
_AWAY = Fault(None)  # the link logs that by itself
_TOO_LONG = Fault("a frame is too long for the modem, and is dropped: check --mtu and the URL's mtu")
_NAMED_LATE = Fault("Dire Wolf refused short frames before it gave its name: add pad=1 to the URL")
_PEER_PADS = Fault(
    "a frame looks padded, as by a peer on Dire Wolf: if so, add pad=1 to the URL", lost_frame=False
)
_MAY_NEED_PADDING = Fault(
    f"frames under {SHORTEST_FRAME} bytes went to the modem and none has come back. Dire Wolf refuses them: "
    "for it or another AX.25 TNC, add pad=1 to the URL at both ends; for any other modem, pad=0",
    lost_frame=False,
)


class Session:
    """`padding` is the user's choice, or None to go without until the modem is known to need it."""

    def __init__(
        self,
        stream: Stream,
        *,
        port: int,
        mtu: int,
        padding: bool | None,
        receive: Callable[[bytes], None],
        report: Callable[[Fault], None],
    ) -> None:
        self.stream = stream
        self.pads = bool(padding)
        self.cut_short = False
        """Whether the modem went away while its answer was due."""
        self.deframer = Deframer(MAX_MTU, port, self._modem_said)  # the far end's mtu may be larger than ours
        self._port, self._mtu, self._receive, self._report = port, mtu, receive, report
        self._chosen = padding is not None
        self._doubtful = not self._chosen  # whether short frames may be vanishing
        self._short_frames = 0
        self._answer_due: asyncio.TimerHandle | None = None
        self._settled = asyncio.Event()
        self._sent_early: deque[bytes] = deque(maxlen=_MOST_KEPT)
        self._heard_early: deque[bytes] = deque(maxlen=_MOST_KEPT)
        stream.heard = self._heard

    def ask_for_name(self) -> None:
        if not self._chosen and self.stream.write(command_frame(NAME_QUERY)):
            self._answer_due = asyncio.get_running_loop().call_later(_ANSWER_SECONDS, self._settle)

    def send(self, datagram: bytes) -> None:
        data = pad(datagram) if self.pads else datagram
        framed = frame(data, self._port)
        if len(data) > self._mtu or (self.pads and len(framed) > DIRE_WOLF_LONGEST):
            self._report(_TOO_LONG)
        elif not self.stream.write(framed):
            self._report(_BACKED_UP if self.stream.is_open else _AWAY)
        elif len(data) < SHORTEST_FRAME:
            self._short_frames += 1
            if self._answer_due:
                self._sent_early.append(datagram)
            else:
                self._voice_doubt()

    async def close(self) -> None:
        self._receive = lambda datagram: None
        try:
            if self._sent_early and self.stream.is_open:  # they may have to go again
                await self._settled.wait()
        except asyncio.CancelledError:
            self.stream.abandon()
            raise
        finally:
            self._forget_question()
        await self.stream.close()

    def ended(self) -> None:
        """The modem has gone."""
        self.cut_short = self._answer_due is not None
        self._forget_question()

    def _forget_question(self) -> None:
        if self._answer_due:
            self._answer_due.cancel()
            self._answer_due = None
        self._sent_early.clear()
        self._heard_early.clear()
        self._settled.set()

    def _heard(self, data: bytes) -> None:
        for each in self.deframer.feed(data):
            self._deliver(each)

    def _deliver(self, data: bytes) -> None:
        if self.pads:
            data = unpad(data)
        elif len(data) < SHORTEST_FRAME:
            self._doubtful = False
        elif looks_padded(data):
            if self._answer_due:
                self._heard_early.append(data)
                return
            self._report(_PEER_PADS)
        self._receive(data)

    def _modem_said(self, body: bytes) -> None:
        if body == NAME_QUERY:  # an echo, or a peer at the end of a plain cable
            return
        self._doubtful = False  # the LoRa modems report on each frame, and Dire Wolf only answers
        if fault := FAULTS.get(body):
            self._report(fault)
        elif names_dire_wolf(body) and not self._chosen and not self.pads:
            self.pads = True
            for _ in range(self._short_frames - len(self._sent_early)):
                self._report(_NAMED_LATE)
            self._settle()

    def _settle(self) -> None:
        """The modem has answered, or has had its time."""
        sent, heard = list(self._sent_early), list(self._heard_early)
        self._forget_question()
        if self.pads:
            for datagram in sent:
                self.send(datagram)
        self._voice_doubt()
        for data in heard:
            self._deliver(data)

    def _voice_doubt(self) -> None:
        if self._doubtful and self._short_frames >= _SUSPICIOUS:
            self._doubtful = False
            self._report(_MAY_NEED_PADDING)
