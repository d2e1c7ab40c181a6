"""A feedback budget that is a rate: so many frames for each sender in any period."""

from collections.abc import Sequence

from alc_proto.core.receiver.budget import SAVINGS, Account, in_danger, should_wait
from alc_proto.units import Rate
from alc_proto.wire.frames import Feedback, Packet

_KEPT = 0.3  # of a period's frames, the share that only a message in danger may have
_SLACK = 1.001  # periods for which a frame counts: it goes a moment after it is paid for


class RateBudget:
    """The record of the last period's frames keeps the limit. Tokens, earned by time, spread them out.

    A sender starts with none, so that neither its restart nor the receiver's renews anything.
    """

    def __init__(self, rate: Rate) -> None:
        self._rate = rate
        self._savings = min(max(rate.count / 2, 1.0), SAVINGS)

    def restored(self, spent: Sequence[float]) -> Account:
        """For a sender that is known to have had no frames but these."""
        return Account(self._savings, spent=list(spent))

    def earn(self, account: Account, ticks: int, senders: int, now: float) -> None:
        rate = self._rate
        elapsed = 0.0 if account.earned_at is None else max(now - account.earned_at, 0.0)
        account.tokens = min(account.tokens + elapsed * rate.count / rate.period, self._savings + 1)
        account.earned_at, account.ticks = now, account.ticks + ticks
        while account.spent and account.spent[0] < now - _SLACK * rate.period:
            del account.spent[0]

    def spend(self, account: Account, packet: Packet, feedback: Feedback, senders: int) -> bool:
        """Whether this feedback is worth a frame. If so, it is paid for."""
        left = self._rate.count - len(account.spent)
        wealth = min(account.tokens, left) / self._savings
        if feedback.missed or should_wait(account, packet, wealth) or account.tokens < 1 or left < 1:
            return False
        is_spare = account.tokens >= self._savings and left > int(_KEPT * self._rate.count)
        if not (
            is_spare or account.is_due_a_greeting(packet) or in_danger(account, packet, feedback, wealth)
        ):
            return False
        assert account.earned_at is not None
        account.spent.append(account.earned_at)
        account.paid_for(feedback)
        return True
