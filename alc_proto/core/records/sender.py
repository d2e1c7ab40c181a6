"""The device's side of the records profile: what goes into each frame."""

import math
import secrets
from random import Random

from alc_proto.coding.field import combine
from alc_proto.coding.vectors import dense
from alc_proto.config import LAST_FPORT, RecordConfig
from alc_proto.core.records.allowance import Allowance
from alc_proto.core.records.history import History
from alc_proto.core.records.saved import Progress, pack, unpack
from alc_proto.errors import ConfigError, FrameError, MessageSizeError
from alc_proto.wire.records import (
    LONGEST_READING,
    MOST_GAPS,
    NUMBERS,
    POSITIONS,
    RATE_UNIT,
    RESEND_BYTES,
    SYMBOL,
    TICK,
    TRAILER_BYTES,
    Extension,
    Frame,
    Resend,
    build_frame,
    extension_bytes,
    parse_request,
    repair_seed,
)

_BLIND_RATE = RATE_UNIT  # Without downlinks, a frame has one record's worth of repairs, which mends 30% loss.
_SILENCE = 256  # After this many readings without a downlink, the rate that the last one set is not trusted.
_MOST_OWED = 4  # Repairs that found no room are made up for later, up to this many records' worth.
_LARGEST_FRAME = 242  # No LoRaWAN data rate carries more.


class RecordSender:
    """Turns a LoRaWAN device's readings into uplinks (see docs/reference/records.md).

    It has no I/O and no clock. `config` is a `RecordConfig`. `saved` is what `save` returned before a reboot,
    and raises `StateError` if it is damaged.
    """

    def __init__(self, config: RecordConfig | None = None, saved: bytes | None = None) -> None:
        if not isinstance(config, RecordConfig | None):
            raise TypeError(f"config is a RecordConfig, not a {type(config).__name__}")
        self.config = config = config or RecordConfig()
        """Its `RecordConfig`."""
        self._allowance = Allowance(config)
        if saved is None:
            start = (
                secrets.randbelow(NUMBERS) if config.seed is None else Random(config.seed).randrange(NUMBERS)
            )
            self._history, self._progress = History(config.history), Progress(start)
        else:
            self._history, self._progress = unpack(saved, config.history, self._allowance)
            if not config.trust_clock:
                self._history.clock_jumped()

    @property
    def backlog(self) -> int:
        """How many readings wait to be sent, or sent again."""
        return sum(map(len, self._progress.backlog))

    def uplink(
        self, reading: bytes | None = None, fport: int = 1, *, now: float, room: int, dr: int | None = None
    ) -> tuple[int, bytes]:
        """Return the `(fport, payload)` to transmit at once as an unconfirmed uplink.

        An empty payload need not be sent. A reading has up to 1,000 bytes and an FPort from 1 to 223. Without
        a reading, this makes an extra uplink.

        `now` is in seconds, on any steady clock. `room` is the longest payload that the radio takes at
        present. If it is 0, as before a join, the reading waits. `dr` is the data rate, which matters only
        with an `allowance` and holds until you give another.
        """
        reading = _checked(reading, fport)
        room = self._prepare(now, room, dr)
        allowed = self._allowance.largest(room)
        if reading is None:
            payload = self._frame(None, 0, allowed)
        elif max(room - TRAILER_BYTES, 0) < len(reading) <= allowed and fport != self.config.fport:
            self._allowance.spend(len(reading))
            return fport, reading
        elif len(reading) + TRAILER_BYTES <= allowed:
            payload = self._frame(reading, fport, allowed)
        else:
            self._hold(reading, fport)
            payload = self._frame(None, 0, allowed)
        if payload:
            self._allowance.spend(len(payload))
        return self.config.fport, payload

    def wants_uplink(self, *, now: float, room: int, dr: int | None = None) -> bool:
        """Return whether an extra uplink would carry waiting readings, and fit the `allowance`."""
        allowed = self._allowance.largest(self._prepare(now, room, dr))
        return bool(self._progress.backlog) and self._space(allowed, resends=True) >= RESEND_BYTES + SYMBOL

    def downlink(self, payload: bytes) -> bool:
        """Take a payload from the configured FPort. Return whether it was a current request."""
        try:
            request = parse_request(bytes(payload))
        except FrameError:
            return False
        history, progress = self._history, self._progress
        end = history.end - (progress.start + history.end - request.end) % NUMBERS
        # The same `end` is news only while no reading has followed it.
        if end <= progress.answered and end < history.end:
            return False
        # A receiver that has not heard where the run starts cannot ask for the records that wait from then.
        if progress.backlog and not (progress.is_introduced or request.knows_start):
            return False
        asked = [range(max(end + gap.start, 0), end + gap.stop) for gap in request.gaps]
        unknown_to_it = [range(max(gap.start, end), gap.stop) for gap in progress.backlog]
        backlog = [gap for gap in asked if gap][: MOST_GAPS - 1 if any(unknown_to_it) else MOST_GAPS]
        if not (backlog and progress.backlog and backlog[0].start == progress.backlog[0].start):
            progress.offset = 0
        progress.backlog, progress.answered, progress.rate = backlog, end, request.rate
        progress.is_introduced |= request.knows_start
        for gap in filter(None, unknown_to_it):
            self._enqueue(gap)
        return True

    def save(self) -> bytes:
        """Return all that a reboot would lose, as bytes. Store it before you transmit each uplink."""
        return pack(self._history, self._progress, self._allowance)

    def _prepare(self, now: float, room: int, dr: int | None) -> int:
        if not math.isfinite(now) or room < 0:
            raise ConfigError(f"now is a time in seconds and room a number of bytes, not {now} and {room}")
        if dr is not None:
            self._allowance.set_data_rate(dr)
        before = self._history.ticks
        self._history.advance(int(now // TICK))
        self._allowance.advance(before, self._history.ticks)
        return min(room, _LARGEST_FRAME)

    def _hold(self, reading: bytes, fport: int) -> None:
        self._history.add(reading, fport)
        self._enqueue(range(self._history.end - 1, self._history.end))

    def _enqueue(self, records: range) -> None:
        """A full backlog stretches its last range over them, and so over some records that have arrived."""
        backlog = self._progress.backlog
        if backlog and (backlog[-1].stop == records.start or len(backlog) == MOST_GAPS):
            records = range(backlog.pop().start, records.stop)
        backlog.append(records)

    def _frame(self, reading: bytes | None, fport: int, room: int) -> bytes:
        if room < TRAILER_BYTES:
            return b""
        history = self._history
        number, interval = (self._progress.start + history.end) % NUMBERS, history.interval()
        extension = self._extension(number, interval, room - len(reading or b""), reading is not None)
        if reading is not None:
            history.add(reading, fport)
        return build_frame(Frame(number, interval, fport, reading or b"", extension))

    def _extension(self, number: int, interval: int, room: int, has_reading: bool) -> Extension | None:
        """The backlog and the repairs take turns to go first, and the other gets the space that is left."""
        history, progress = self._history, self._progress
        asks = not progress.is_introduced or history.end - progress.answered > _SILENCE
        window, mean = history.window()
        has_backlog = bool(progress.backlog)
        if has_reading or not has_backlog:
            earned = (_BLIND_RATE if asks else progress.rate) * mean // RATE_UNIT
            progress.owed = min(progress.owed + earned, _MOST_OWED * mean)
        space = self._space(room, resends=has_backlog)
        is_turn = not has_reading or number % 2 == 0
        # Fewer repairs than a record has symbols would mend nothing, and the extension costs bytes too.
        owed = progress.owed // RATE_UNIT if progress.owed >= mean else 0
        resends = self._resends(space if is_turn else space - SYMBOL * owed, may_cut=is_turn)
        space -= sum(RESEND_BYTES + len(each.data) for each in resends)
        count = max(min(owed, space // SYMBOL), 0)
        progress.owed -= RATE_UNIT * count
        repairs = tuple(_repair(window, repair_seed(number, interval, slot)) for slot in range(count))
        if not (repairs or resends):
            return None
        start = None if progress.is_introduced else progress.start
        return Extension(
            history.position % POSITIONS, len(window), repairs, resends, asks, start, has_backlog
        )

    def _space(self, room: int, resends: bool) -> int:
        """The bytes that are left for repairs and resends."""
        overhead = TRAILER_BYTES + extension_bytes(not self._progress.is_introduced, resends)
        return room - overhead if self._allowance.has_spare else 0

    def _resends(self, space: int, may_cut: bool) -> tuple[Resend, ...]:
        """The oldest go first, since they are the first to leave the history."""
        history, progress = self._history, self._progress
        resends: list[Resend] = []
        while progress.backlog and space >= RESEND_BYTES:
            count = progress.backlog[0].start
            if (found := history.resend(count, progress.offset, space - RESEND_BYTES)) is None:
                break
            resend, is_complete = found
            if not is_complete:  # A record in pieces is lost more often, so only the first is cut.
                if may_cut and not resends:
                    progress.offset += len(resend.data) // SYMBOL
                    resends.append(resend)
                break
            resends.append(resend)
            space -= RESEND_BYTES + len(resend.data)
            rest = (range(max(gap.start, count + 1, history.oldest), gap.stop) for gap in progress.backlog)
            progress.backlog, progress.offset = [gap for gap in rest if gap], 0
        return tuple(resends)


def _repair(window: list[bytes], seed: int) -> bytes:
    return combine(window, dense(seed, len(window)))[0].to_bytes(SYMBOL, "little")


def _checked(reading: object, fport: int) -> bytes | None:
    if reading is None:
        return None
    if not isinstance(reading, bytes | bytearray | memoryview):
        raise TypeError(f"a reading is bytes, not {type(reading).__name__}; encode it first")
    if len(reading := bytes(reading)) > LONGEST_READING:
        raise MessageSizeError(f"a reading has at most {LONGEST_READING} bytes, not {len(reading)}")
    if not (isinstance(fport, int) and 1 <= fport <= LAST_FPORT):
        raise ConfigError(f"a reading's FPort is from 1 to {LAST_FPORT}, not {fport!r}")
    return reading
