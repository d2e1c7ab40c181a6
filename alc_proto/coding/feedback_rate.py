"""What a sender learns from when a receiver's feedback comes, as against what it says."""

from collections import deque

_FADE = 511 / 512  # for each packet
_RATIONED = (1 / 30, 0.3)  # the shares of packets answered by a receiver that saves up, and has enough to
_CALM = 4  # ACKs in a row before it is taken for one,
_AFTER_NACK = 256  # or so many after a NACK: it never sends one, and at low loss others seldom do
_PATIENCE = 8  # usual gaps between frames; after a longer silence the way back may be down
_LAGS = 24  # frames
_SLIGHT = 0.1  # a loss at which a fixed delay may pass for a ride, and does little harm


class FeedbackRate:
    """Times are packet indices."""

    __slots__ = ("_acks_to_go", "_answered", "_first", "_frames", "_lags", "attentive_until", "share")

    def __init__(self, first: int) -> None:
        self.share = 0.0
        """Of packets that it answers."""
        self.attentive_until = -1
        """Until then it would speak if a message were in danger, and so its silence is evidence."""
        self._first = self._answered = first
        self._frames = 0.0
        self._acks_to_go = _CALM
        self._lags: deque[int] = deque(maxlen=_LAGS)

    def heard(self, answered: int, is_ack: bool, latest: int) -> None:
        """Feedback about the packet `answered` came after the packet `latest`."""
        self._frames = self._frames * _FADE ** max(answered - self._answered, 0) + 1
        self._answered = answered
        self.share = self._frames * (1 - _FADE) / (1 - _FADE ** max(answered - self._first, 1))
        self._acks_to_go = self._acks_to_go - 1 if is_ack else _AFTER_NACK
        self._lags.append(max(latest - answered, 0))
        is_attentive = self._acks_to_go <= 0 and _RATIONED[0] < self.share < _RATIONED[1]
        self.attentive_until = answered + int(_PATIENCE / self.share) if is_attentive else -1

    def lag(self) -> int:
        """The packets that go out, at the least, before feedback comes."""
        return min(self._lags, default=0)

    def rode(self, loss: float) -> int:
        """How many packets the latest frame waited for its ride, the one that arrived included; or 0.

        A late answer on LoRaWAN goes in reply to the next packet that arrives, so those before that one were
        lost. A fixed delay shows by never varying, though that takes some loss.
        """
        is_riding = self.lag() == 1 and (max(self._lags) > 1 or loss <= _SLIGHT)
        return self._lags[-1] if is_riding and self.attentive_until >= 0 else 0
