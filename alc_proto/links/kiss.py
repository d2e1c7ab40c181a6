"""A KISS modem (TNC) on a serial port or behind TCP."""

import asyncio
import errno
import logging
import time
from abc import abstractmethod
from collections.abc import Callable, Hashable
from contextlib import suppress
from urllib.parse import unquote

from alc_proto.core.notices import Notices
from alc_proto.errors import LinkError
from alc_proto.links.base import Link
from alc_proto.links.kiss_modems import Fault
from alc_proto.links.kiss_padding import SHORTEST_FRAME
from alc_proto.links.kiss_session import MAX_MTU, Session
from alc_proto.links.kiss_stream import SerialStream, Stream, TcpStream
from alc_proto.net.address import Url, describe
from alc_proto.net.waiting import NotYetError

_log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10.0
_OFF_OR_ON = range(2)
_NO_DEVICE = (errno.ENOENT, errno.ENODEV, errno.ENXIO)
_TRIES_FOR_ACCESS = 5


class _KissLink(Link):
    """The modem must be there at `open`. If it goes away later, it is tried every `retry` seconds.

    Datagrams sent while it is away or backed up, or longer than `mtu`, are dropped and counted in `errors`,
    as are those that the modem says it did not transmit.
    """

    mtu: int
    _advice: str
    _asks_for_name = False

    def __init__(self, url: Url, retry: float, **ranges: range) -> None:
        self.url = url.text
        self._options = url.options(**ranges, mtu=range(1, MAX_MTU + 1), port=range(16), pad=_OFF_OR_ON)
        self.mtu = self._options.get("mtu", 255)
        self._padding = bool(self._options["pad"]) if "pad" in self._options else None
        if self._padding and self.mtu < SHORTEST_FRAME:
            raise url.error(f"pad=1 needs an mtu of {SHORTEST_FRAME} or more")
        self._retry = retry
        self._notices = Notices({})
        self._session: Session | None = None
        self._damaged_earlier = 0
        self._was_dire_wolf = False
        self._keeper: asyncio.Task[None] | None = None

    @property
    def connected(self) -> bool:
        """Whether the modem is there now."""
        return self._session is not None and self._session.stream.is_open

    @property
    def damaged(self) -> int:
        """How many frames from the modem could not be read."""
        return self._damaged_earlier + (self._session.deframer.damaged if self._session else 0)

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receive = receive
        try:
            session = await self._attach()
        except OSError as error:
            kind = NotYetError if self._may_yet_come(error) else LinkError
            raise kind(f"cannot open {self.url} ({describe(error)}): {self._advice}") from None
        self._keeper = asyncio.create_task(self._keep_attached(session))

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        if self._session is None:
            self.errors += 1
        else:
            self._session.send(datagram)

    def padded_size(self, size: int) -> int:
        pads = self._session.pads if self._session else self._padding
        return max(size, SHORTEST_FRAME) if pads else size

    async def close(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper is not None:
            keeper.cancel()  # if it is connecting, it undoes that by itself
        if self._session is not None:
            await self._session.close()
        if keeper is not None:
            await asyncio.wait([keeper])

    @abstractmethod
    def _new_stream(self) -> Stream: ...

    def _may_yet_come(self, error: OSError) -> bool:
        return True

    async def _attach(self) -> Session:
        session = Session(
            self._new_stream(),
            port=self._options.get("port", 0),
            mtu=self.mtu,
            padding=self._padding,
            receive=lambda datagram: self._receive(datagram, None),
            report=self._report,
        )
        async with asyncio.timeout(_CONNECT_SECONDS):
            await session.stream.open()
        if self._asks_for_name and not self._hung_up_when_asked():
            session.ask_for_name()
        self._damaged_earlier, self._session = self.damaged, session
        return session

    def _hung_up_when_asked(self) -> bool:
        """A server may end the connection on any command but data. Then the next one goes without asking."""
        last = self._session
        self._was_dire_wolf |= last is not None and last.pads
        return last is not None and last.cut_short and not self._was_dire_wolf

    async def _keep_attached(self, session: Session) -> None:
        while True:
            await session.stream.lost.wait()
            session.ended()
            _log.warning("lost %s: dropping datagrams until it is back", self.url)
            while session.stream.lost.is_set():
                await asyncio.sleep(self._retry)
                with suppress(OSError):
                    session = await self._attach()
            _log.warning("%s is back", self.url)

    def _report(self, fault: Fault) -> None:
        self.errors += fault.lost_frame
        if fault.text is not None and self._notices.due(fault.text, time.monotonic()):
            _log.warning("%s: %s", self.url, fault.text)


class KissTcp(_KissLink):
    """`kiss+tcp://HOST:PORT`, with the options `mtu` (255), `port` (the TNC's, 0) and `pad`.

    Without `pad`, short frames are padded if the modem says that it is Dire Wolf.
    """

    _advice = "check that the modem's KISS server is running there"
    _asks_for_name = True

    def __init__(self, url: str, *, retry: float = 0.5) -> None:
        parsed = Url.parse(url)
        self._endpoint = parsed.endpoint()
        super().__init__(parsed, retry)

    def _new_stream(self) -> Stream:
        return TcpStream(*self._endpoint)


class KissSerial(_KissLink):
    """`kiss:///dev/ttyUSB0` or `kiss://COM3`, with `baud` (115200), `rtscts` (0), `mtu`, `port` and `pad`.

    The modem is sent nothing but data, since firmware gives the other commands meanings of its own.
    """

    _advice = "check the device's name and baud rate, that you may use it, and that no other program has it"

    def __init__(self, url: str, *, retry: float = 0.5) -> None:
        parsed = Url.parse(url)
        self._device = unquote(parsed.path)
        if not self._device or not self._device.isprintable() or parsed.path.startswith("dev/"):
            raise parsed.error("name the device after three slashes, as in kiss:///dev/ttyUSB0?baud=115200")
        super().__init__(parsed, retry, rtscts=_OFF_OR_ON, baud=range(50, 100_000_001))
        self._tries_for_access = 0

    def _may_yet_come(self, error: OSError) -> bool:
        """A device that has only just appeared belongs to root, until udev gives it its group."""
        if error.errno in _NO_DEVICE:
            self._tries_for_access = _TRIES_FOR_ACCESS
            return True
        self._tries_for_access -= 1
        return error.errno == errno.EACCES and self._tries_for_access >= 0

    def _new_stream(self) -> Stream:
        return SerialStream(
            self._device, self._options.get("baud", 115200), bool(self._options.get("rtscts"))
        )
