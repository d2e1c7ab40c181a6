"""How long after its tick a periodic sender's packet goes, so that senders in step drift apart."""

from random import Random

from alc_proto.core.sender.clocks import Clock

_SPREAD = 1 / 4  # of a tick: the range of an offset, so that a receiver does not take it for a missed tick,
_EXCHANGES = (3, 64)  # but within so many exchanges
_PATIENCE = 2  # unanswered packets in a row that raise no doubt
_DOUBT = 1 / 4  # the share of packets after those that try another offset
_WINDOWS = 2  # of unanswered packets, after which all do


class Offsets:
    """The first packet goes on its tick. The offset of the last one that was answered is *home*.

    Silence may be a collision, or only a receiver that rations its feedback. So most packets stay at home,
    and the others draw an offset at random. With no home, all do.
    """

    def __init__(self, clock: Clock, rng: Random) -> None:
        self._clock = clock
        self._rng = rng
        self._home = 0.0
        self._unanswered = self._most = _WINDOWS * max(clock.window, _PATIENCE)

    def sent(self, exchange: float) -> None:
        """Choose for the next packet, should no answer come."""
        self._unanswered += 1
        is_in_doubt = self._unanswered > _PATIENCE and self._rng.random() < _DOUBT
        self._clock.offset = (
            self._draw(exchange) if is_in_doubt or self._unanswered > self._most else self._home
        )

    def answered(self, offset: float) -> None:
        self._clock.offset = self._home = offset
        self._unanswered = 0

    def _draw(self, exchange: float) -> float:
        interval, (least, most) = self._clock.interval, _EXCHANGES
        spread = min(max(_SPREAD * interval, least * exchange), most * exchange, interval - exchange)
        return self._rng.random() * max(spread, 0.0)
