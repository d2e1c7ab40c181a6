"""The *lag*: what modems and hosts add to an exchange, as its answers show."""

from alc_proto.core.sender.round_trip import RoundTrip

_LONGEST = 2.0  # seconds, or four exchanges if that is more
_FIRST_SEARCHES = {2: 1, 3: 1, 7: 4, 8: 4}  # by unanswered packets, the exchanges for which to listen longer
_SEARCH_EVERY = 256  # unanswered packets


class Lag:
    """If each answer is so late that it meets our next packet, none shows it. So a silence is searched.

    A search is two pauses in a row: one lets a packet through, and the next its answer.
    """

    def __init__(self) -> None:
        self._measured = RoundTrip()
        self._unanswered = 0

    def usual(self, exchange: float) -> float:
        return min(self._measured.smoothed or 0.0, max(_LONGEST, 4 * exchange))

    def longest(self, exchange: float) -> float:
        return min(self._measured.timeout or 0.0, max(_LONGEST, 4 * exchange))

    def search(self, exchange: float) -> float:
        """Count a packet, and return for how many more seconds to listen after it."""
        self._unanswered += 1
        if self._unanswered >= _SEARCH_EVERY and self._unanswered % _SEARCH_EVERY < 2:
            return _LONGEST
        if self._measured.smoothed is None:
            return min(_FIRST_SEARCHES.get(self._unanswered, 0) * exchange, _LONGEST)
        return 0.0

    def measure(self, seconds: float) -> None:
        self._measured.measure(max(seconds, 0.0))
        self._unanswered = 0
