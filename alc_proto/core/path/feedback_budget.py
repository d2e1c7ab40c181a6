"""The feedback budget, which is spent where it matters: a share of the packets, or a rate for each sender.

Each sender has an `Account` of *tokens*, and a token pays for one frame. The thresholds come from no
standard; docs/reference/coding.md says what they achieve.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from functools import partial

from alc_proto.airtime.bucket import Bucket
from alc_proto.coding.loss import WATCHED
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.units import Rate
from alc_proto.wire.frames import INITIAL_WINDOW, Feedback, Packet

_SAVINGS = 20.0  # A sender can save up this many tokens, and the pool holds as many for each other sender,
_MAX_POOL = 1000.0  # up to this many in all.
_FIRST_FRAMES = 4  # This many go as soon as they can, since a sender repairs blindly until one arrives.
_THRIFT = 0.3  # With less than this share of full savings, two packets in a row are not both answered.
# A missing message is in danger at this age, as a share of its window: with no savings, and with full ones.
_DANGER = (0.7, 0.3)
_NEED_AGE = 0.5  # Each symbol that the receiver needs adds this many packets to that age.

_BURST = 0.1  # This share of a duty cycle's allowance may be spent at once.
_AMPLE = 1 / 4  # With less than this share of it used, a sender that waits for each ACK gets it.

_KEPT = 0.3  # Under a rate, this share of a period's frames is kept for messages in danger.
_SLACK = 1.001  # A frame counts for this many periods, since it goes a moment after it is paid for.


class Account(ABC):
    """One sender's part in a budget. The rules for what is worth a frame are common to both kinds."""

    __slots__ = ("_frames", "_just_answered", "_ticks", "_tokens", "_told_clean")

    def __init__(self, tokens: float = 0.0) -> None:
        self._tokens = tokens
        self._frames = 0
        self._ticks = 0  # These are counted from the last frame.
        self._just_answered = False  # This is true if the latest packet to arrive drew feedback,
        self._told_clean = False  # and this if the last feedback promised to report the first loss.

    @abstractmethod
    def earn(self, ticks: int, now: float) -> None:
        """A packet has come, so many ticks after the last."""

    @abstractmethod
    def spend(self, packet: Packet, feedback: Feedback, now: float) -> bool:
        """Whether this feedback is worth a frame. If so, it is paid for."""

    def draw(self, is_urgent: bool) -> bool:
        """Pay for a frame whose worth the caller has judged. Unless it is urgent, it leaves a token over."""
        if self._tokens < (1 if is_urgent else 2):
            return False
        self._tokens -= 1
        return True

    def skip(self) -> None:
        """The latest packet goes unanswered for some other reason."""
        self._just_answered = False

    def _should_wait(self, packet: Packet, wealth: float) -> bool:
        """The last answer may only be late. `wealth` is what can be spent, as a share of full savings."""
        just_answered, self._just_answered = self._just_answered, False
        return just_answered and packet.periodic and wealth < _THRIFT

    def _is_in_danger(self, packet: Packet, feedback: Feedback, wealth: float) -> bool:
        if not packet.periodic:
            # Such a sender stalls, or repeats itself, until it is answered. Even if its window has grown,
            # it may stall with the initial window in flight.
            return packet.repeat > 0 or 2 * (packet.span + 1) >= min(packet.window, INITIAL_WINDOW)
        if not feedback.pending:
            return False
        poor, rich = _DANGER
        danger = poor + (rich - poor) * wealth
        age = feedback.pending + packet.repeat + _NEED_AGE * feedback.need.bit_count()
        return self._told_clean or age >= danger * packet.window

    def _is_starting(self, packet: Packet) -> bool:
        """Whether one of the first frames is due. They go a window apart."""
        return not self._frames or (self._frames < _FIRST_FRAMES and self._ticks >= packet.window)

    def _pay(self, feedback: Feedback) -> None:
        self._tokens, self._frames, self._ticks = self._tokens - 1, self._frames + 1, 0
        self._told_clean, self._just_answered = feedback.loss == WATCHED, True


class Pool:
    """What the senders under a share have in common: the tokens that they cannot save, and a duty cycle."""

    def __init__(
        self,
        share: float,
        count_senders: Callable[[], int],
        now: float,
        duty_cycle: tuple[float, float] | None = None,
        ample: Bucket | None = None,
    ) -> None:
        """`duty_cycle` is so many frames in so many seconds, and lowers the share when it binds.

        While little of the `ample` bucket is used, senders without an interval are answered for free.
        """
        self.tokens = 0.0
        self._share = share
        self._count_senders = count_senders
        self._ample = ample
        frames, period = duty_cycle or (0.0, 0.0)
        self._refill = frames * (1 - _BURST) / period if duty_cycle else None
        self._level = self._max_level = max(
            1.0, frames * _BURST
        )  # The duty cycle allows this many frames now.
        self._level_at = now

    def income(self, ticks: int, now: float) -> float:
        """Pay out the tokens that a sender earns in so many ticks."""
        income = self._share * ticks
        if self._refill is not None:
            self._level = min(self._max_level, self._level + (now - self._level_at) * self._refill)
            self._level_at = now
            income = 0.0 if self._is_rich() else min(income, self._level / self._count_senders())
            self._level -= income
        return income

    def deposit(self, tokens: float) -> None:
        self.tokens = min(self.tokens + tokens, self._capacity())

    def withdraw(self) -> int:
        """Take a token if there is one, and return how many were taken."""
        if self.tokens < 1:
            return 0
        self.tokens -= 1
        return 1

    def is_full(self) -> bool:
        return self.tokens >= self._capacity()

    def pays(self) -> bool:
        """Pay for a frame out of the duty cycle, if that is the only limit and is far from binding."""
        if not self._is_rich():
            return False
        self._level -= 1
        return True

    def is_ample(self, now: float) -> bool:
        return self._ample is not None and self._ample.used(now) < _AMPLE * self._ample.allowance

    def _capacity(self) -> float:
        return min(_SAVINGS * (self._count_senders() - 1), _MAX_POOL)

    def _is_rich(self) -> bool:
        return self._share == 1 and self._refill is not None and self._level >= max(1.0, self._max_level / 2)


class ShareAccount(Account):
    """Earns a share of a token for each tick, and spends it when a message is in danger.

    What a safe sender cannot save goes to the pool, which endangered senders draw on. It keeps half its
    earnings for plain ACKs whatever happens, so none starves.
    """

    __slots__ = ("_earned", "_pool")

    def __init__(self, pool: Pool) -> None:
        super().__init__()
        self._pool = pool
        self._earned = 0.0  # These tokens were earned since the last frame.

    def earn(self, ticks: int, now: float) -> None:
        income = self._pool.income(ticks, now)
        self._ticks += ticks
        self._tokens += income
        self._earned += income
        if self._tokens > _SAVINGS + 1:
            self._pool.deposit(self._tokens - _SAVINGS - 1)
            self._tokens = _SAVINGS + 1

    def spend(self, packet: Packet, feedback: Feedback, now: float) -> bool:
        if self._finds_token(packet, feedback):
            self._pay(feedback)
            self._earned = 0.0
            return True
        return not packet.periodic and self._pool.is_ample(now)

    def _finds_token(self, packet: Packet, feedback: Feedback) -> bool:
        pool = self._pool
        if pool.pays():
            self._tokens += 1
        elif feedback.missed or self._should_wait(packet, (self._tokens + pool.tokens) / _SAVINGS):
            return False
        elif self._is_in_danger(packet, feedback, self._tokens / _SAVINGS):
            if self._tokens < 1:
                self._tokens += pool.withdraw()
        elif not self._is_starting(packet):
            return self._tokens >= _SAVINGS and (pool.is_full() or self._earned >= 2)
        return self._tokens >= 1


class RateAccount(Account):
    """So many frames in any period. The record of them keeps the limit, and tokens spread them out.

    Tokens are earned by time. A sender starts with none, so that neither its restart nor the receiver's
    renews anything.
    """

    __slots__ = ("_earned_at", "_rate", "_savings", "spent")

    def __init__(self, rate: Rate, spent: Sequence[float] | None = None) -> None:
        """With `spent`, the sender is known to have had no frames but those, and starts with full savings."""
        self._rate = rate
        self._savings = min(max(rate.count / 2, 1.0), _SAVINGS)
        super().__init__(0.0 if spent is None else self._savings)
        self._earned_at: float | None = None
        self.spent = list(spent or ())
        """When each frame went that may still count, in order."""

    def earn(self, ticks: int, now: float) -> None:
        rate = self._rate
        elapsed = 0.0 if self._earned_at is None else max(now - self._earned_at, 0.0)
        self._tokens = min(self._tokens + elapsed * rate.count / rate.period, self._savings + 1)
        if self._earned_at is not None:  # One wrong time from a LoRaWAN server must not erase the record.
            del self.spent[: bisect_left(self.spent, min(now, self._earned_at) - _SLACK * rate.period)]
        self._earned_at, self._ticks = now, self._ticks + ticks

    def spend(self, packet: Packet, feedback: Feedback, now: float) -> bool:
        assert self._earned_at is not None
        left = self._rate.count - self._counting_at(self._earned_at)
        wealth = min(self._tokens, left) / self._savings
        if feedback.missed or self._should_wait(packet, wealth) or self._tokens < 1 or left < 1:
            return False
        is_spare = self._tokens >= self._savings and left > int(_KEPT * self._rate.count)
        if not (is_spare or self._is_starting(packet) or self._is_in_danger(packet, feedback, wealth)):
            return False
        insort(self.spent, self._earned_at)
        self._pay(feedback)
        return True

    def draw(self, is_urgent: bool) -> bool:
        assert self._earned_at is not None
        if self._counting_at(self._earned_at) >= self._rate.count or not super().draw(is_urgent):
            return False
        insort(self.spent, self._earned_at)
        return True

    def postpone(self, paid_at: float, went_at: float) -> None:
        """A frame counts from when it went, which may be more than a period after it was paid for."""
        if paid_at in self.spent:
            self.spent.remove(paid_at)
        insort(self.spent, went_at)

    def _counting_at(self, now: float) -> int:
        """The frames within a period of now. Any that are further ahead were stamped by a wrong clock."""
        period = _SLACK * self._rate.period
        return bisect_left(self.spent, now + period) - bisect_left(self.spent, now - period)


def account_maker(
    budget: float | Rate | None, transmitter: Transmitter, size: int, senders: Callable[[], int], now: float
) -> Callable[[], Account | None]:
    """What opens each sender's account, where feedback typically has `size` bytes.

    Without a `budget` the network's own rule holds, if it has one. A duty cycle makes a budget in any case.
    """
    if budget is None:
        budget = transmitter.feedback_rate
    if budget != 0:
        transmitter.require("feedback", size)
    if isinstance(budget, Rate):
        return partial(RateAccount, budget)
    if budget != 0 and (bucket := transmitter.bucket):
        duty_cycle = bucket.allowance / transmitter.seconds(size), bucket.period
        # On a shared channel a sender without an interval waits for each ACK, and repeats itself without it.
        ample = bucket if budget is None and transmitter.is_shared else None
        return partial(ShareAccount, Pool(budget or 1.0, senders, now, duty_cycle, ample))
    return (lambda: None) if budget is None else partial(ShareAccount, Pool(budget, senders, now))
