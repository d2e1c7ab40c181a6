"""Class A feedback: a downlink can only follow an uplink, so an ACK goes at once or not at all."""

import math
from collections.abc import Sequence

from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.events import Dequeued, Uplink
from alc_proto.core.notices import Notices, log
from alc_proto.core.path.feedback_budget import Account, Pool, RateAccount, ShareAccount
from alc_proto.units import Rate, format_duration
from alc_proto.wire.frames import Feedback, Packet

FRESH = 10.0
"""After this many seconds an uplink's receive windows have closed, and newer ones may be on their way."""

_UNREPORTED = 8  # After this many uplinks with no word of a downlink, the word is taken to have been lost.


class Downlinks:
    """One device's feedback. It has a budget of its own, and at most one frame in the server's queue."""

    __slots__ = ("_account", "_is_rationed", "_notices", "_queued_for", "_receiver_id")

    def __init__(
        self,
        budget: float | Rate,
        spent: Sequence[float] | None,
        is_queued: bool,
        receiver_id: int,
        notices: Notices,
    ) -> None:
        """`spent` is None without a state file: only that shows that a device has not just had downlinks."""
        self._account: Account = (
            RateAccount(budget, spent) if isinstance(budget, Rate) else ShareAccount(Pool(budget, _alone, 0))
        )
        self._is_rationed = budget != 1
        self._queued_for = _UNREPORTED if is_queued else 0  # This counts down with each uplink.
        self._receiver_id = receiver_id
        self._notices = notices

    @property
    def is_queued(self) -> bool:
        """Whether feedback may still be in the server's queue."""
        return self._queued_for > 0

    @property
    def spent(self) -> tuple[float, ...]:
        """When the downlinks went that still count against a rate."""
        return tuple(self._account.spent) if isinstance(self._account, RateAccount) else ()

    def heard(self) -> None:
        """Call this for each new uplink, on any port."""
        self._queued_for = max(self._queued_for - 1, 0)

    def dequeued(self, event: Dequeued, heard_at: float) -> None:
        """`heard_at` is the time of the device's newest uplink, which the downlink followed."""
        if not self._queued_for:
            return
        self._queued_for = 0 if event.is_ours else _UNREPORTED
        if event.is_ours and isinstance(self._account, RateAccount):
            self._account.postpone_last(heard_at)

    def answer(
        self, run: ReceiveLane, packet: Packet, uplink: Uplink, ticks: int, now: float
    ) -> Feedback | None:
        """The ACK to queue for the newest packet, which came so many ticks after the last."""
        self._account.earn(ticks, uplink.time)
        if uplink.age > FRESH:
            if uplink.age < math.inf and self._notices.due("backlog", now):
                log.warning(
                    "an uplink came %s after the server heard it, so it is not answered: "
                    "if this is no backlog, check the clocks of both machines",
                    format_duration(uplink.age),
                )
            return None
        feedback = (
            None if self._queued_for else run.feedback_on(packet, 0, self._is_rationed, self._receiver_id)
        )
        if feedback is None:
            self._account.skip()
            return None
        if self._is_rationed and not self._account.spend(packet, feedback, uplink.time):
            return None
        self._queued_for = _UNREPORTED
        return feedback


def _alone() -> int:
    """A device shares its pool with no other."""
    return 1
