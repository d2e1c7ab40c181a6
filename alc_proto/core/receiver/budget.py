"""The feedback budget: a share of frames, spent where it matters. A *token* pays for one frame."""

from dataclasses import dataclass, field

from alc_proto.coding.loss import WATCHED
from alc_proto.wire.frames import Feedback, Packet

SAVINGS = 20.0  # frames that a sender can save up; the pool holds as many for each sender, up to _POOL
_POOL = 1000.0
_RESERVE = 0.1  # of a duty cycle's allowance, the share that may be spent at once
_FIRST_WINDOW = 16  # a sender whose window has grown may still stall with so many in flight
_DANGER = (0.7, 0.3)  # of its window, the age at which a missing message counts: with no tokens, and with all
_GREETINGS = 4  # first frames, which go as soon as they can: until one arrives, the sender repairs blindly
_NEED_AGES = 0.5  # packets that each need adds to that age
_THRIFT = 0.3  # of full savings; with less, the packet after an answered one is not: that answer may be late


@dataclass(slots=True)
class Account:
    """One run's part in the budget."""

    tokens: float = 0.0
    frames: int = 0
    ticks: int = 0
    """Since the last of those."""
    unanswered: float = 0.0
    """Tokens earned in that time."""
    just_answered: bool = False
    """Whether the latest packet to arrive drew feedback."""
    told_clean: bool = False
    """Whether that feedback promised to report the first loss."""
    earned_at: float | None = None
    spent: list[float] = field(default_factory=list)
    """Under a rate: when each frame went that still counts."""

    def is_due_a_greeting(self, packet: Packet) -> bool:
        return not self.frames or (self.frames < _GREETINGS and self.ticks >= packet.window)

    def paid_for(self, feedback: Feedback) -> None:
        self.tokens, self.frames, self.ticks = self.tokens - 1, self.frames + 1, 0
        self.unanswered, self.told_clean, self.just_answered = 0, feedback.loss == WATCHED, True


class FeedbackBudget:
    """Each sender earns a share of a frame for each tick, and spends it when a message is in danger.

    What a safe sender cannot save goes to a pool that endangered senders draw on. It keeps half its
    earnings for plain ACKs whatever happens, so none starves.

    `allowance` frames in `period` seconds is a duty cycle's limit, which lowers the share when it binds.
    """

    def __init__(self, share: float, allowance: float | None, period: float, now: float) -> None:
        self._share = share
        self._pool = 0.0
        self._rate = None if allowance is None else allowance * (1 - _RESERVE) / period
        self._reserve = self._reserve_limit = max(1.0, (allowance or 0.0) * _RESERVE)
        self._reserve_at = now

    def earn(self, account: Account, ticks: int, senders: int, now: float) -> None:
        account.ticks += ticks
        income = self._share * ticks
        if self._rate is not None:
            self._reserve = min(self._reserve_limit, self._reserve + (now - self._reserve_at) * self._rate)
            self._reserve_at = now
            if self._is_rich():
                return
            income = min(income, self._reserve / senders)
            self._reserve -= income
        account.tokens += income
        account.unanswered += income
        if account.tokens > SAVINGS + 1:
            self._pool = min(self._pool + account.tokens - SAVINGS - 1, SAVINGS * (senders - 1), _POOL)
            account.tokens = SAVINGS + 1

    def spend(self, account: Account, packet: Packet, feedback: Feedback, senders: int) -> bool:
        """Whether this feedback is worth a frame. If so, it is paid for."""
        if self._is_rich():
            self._reserve -= 1
            account.tokens += 1
        elif feedback.missed or should_wait(account, packet, (account.tokens + self._pool) / SAVINGS):
            return False
        elif in_danger(account, packet, feedback, account.tokens / SAVINGS):
            if account.tokens < 1 <= self._pool:
                self._pool -= 1
                account.tokens += 1
        elif not account.is_due_a_greeting(packet):
            pool_is_full = self._pool >= min(SAVINGS * (senders - 1), _POOL)
            if account.tokens < SAVINGS or not (pool_is_full or account.unanswered >= 2):
                return False
        if account.tokens < 1:
            return False
        account.paid_for(feedback)
        return True

    def _is_rich(self) -> bool:
        """Whether only a duty cycle limits feedback, and it is far from doing so."""
        return (
            self._share == 1 and self._rate is not None and self._reserve >= max(1.0, self._reserve_limit / 2)
        )


def should_wait(account: Account, packet: Packet, wealth: float) -> bool:
    """`wealth` is what it can spend, as a share of full savings."""
    just_answered, account.just_answered = account.just_answered, False
    return just_answered and packet.periodic and wealth < _THRIFT


def in_danger(account: Account, packet: Packet, feedback: Feedback, wealth: float) -> bool:
    if not packet.periodic:  # a sender with flow control stalls, or repeats itself, until it is answered
        return packet.repeat > 0 or 2 * (packet.span + 1) >= min(packet.window, _FIRST_WINDOW)
    if not feedback.pending:
        return False
    poor, rich = _DANGER
    danger = poor + (rich - poor) * wealth
    age = feedback.pending + packet.repeat + _NEED_AGES * feedback.need.bit_count()
    return account.told_clean or age >= danger * packet.window
