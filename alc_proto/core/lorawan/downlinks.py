"""Class A feedback: a downlink can only follow an uplink, so an ACK goes at once or not at all.

A device discards the first feedback after a boot, which may have waited in the server's queue. A second stale
frame would confirm the wrong readings. So feedback is only queued while none of ours can be waiting.

When the server says nothing of a downlink, its report may have been missed, or no gateway may be able to send
for days. The queue cannot be read over MQTT, and to empty it would remove the user's downlinks too. So a
*probe* is queued, which is a byte that no device takes for feedback. The queue is first in, first out, so the
report that a probe was sent shows that all before it have gone.
"""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.events import DownlinkReport, Status
from alc_proto.core.path.feedback_budget import Account, Pool, RateAccount, ShareAccount
from alc_proto.units import Rate
from alc_proto.wire.frames import Feedback, Packet

PROBE = b"\0"

ANY_ITEM = "?"
"""Stands for the id of a downlink that a state file only knows to be waiting."""

_FIRST_PROBE = 8  # It goes after this many uplinks with no report, and each next after twice as many.
# Once the server has accepted a probe and not sent it, downlinks are probably blocked. The next then waits
# for this many seconds, which outlast a long weekend, and each next for twice as many.
_WHEN_BLOCKED = 4 * 86400.0
_MOST_WAITING = 8  # No more are remembered, which also ends the doubling.
_ITEM_BYTES = 12


class Waiting(NamedTuple):
    """A downlink of ours that may be in the server's queue."""

    item: str
    """The id that it was queued under."""
    paid_at: float
    is_accepted: bool = False
    """Whether the server has reported it as queued, and has sent the device nothing since."""


class Downlinks:
    """One device's downlinks, within a budget of its own. Times are the server's."""

    __slots__ = ("_account", "_is_rationed", "_was_away", "unreported", "waiting")

    def __init__(
        self,
        budget: float | Rate,
        spent: Sequence[float] | None,
        waiting: Sequence[Waiting] = (),
        unreported: int = 0,
    ) -> None:
        """`spent` is None without a state file: only that shows that a device has not just had downlinks."""
        self._account: Account = (
            RateAccount(budget, spent) if isinstance(budget, Rate) else ShareAccount(Pool(budget, _alone, 0))
        )
        self._is_rationed = budget != 1
        self._was_away = bool(waiting)  # The newest may have been sent while no receiver was listening.
        self.waiting = list(waiting)
        """The oldest is first. Only that one can be feedback."""
        self.unreported = unreported
        """Uplinks since the newest of those was queued, or since the queue began to move again.

        An uplink of whose window the server has told does not count.
        """

    @property
    def spent(self) -> tuple[float, ...]:
        """When the downlinks went that still count against a rate."""
        return tuple(self._account.spent) if isinstance(self._account, RateAccount) else ()

    @property
    def are_blocked(self) -> bool:
        """Whether the server has let many windows pass with a probe in its queue."""
        return self._unsent_probes() > 0 and self.unreported >= _FIRST_PROBE

    def heard(self) -> None:
        """Call this for each new uplink, on any port."""
        self.unreported += 1

    def take_report(self, report: DownlinkReport, heard_at: float) -> bool:
        """Return whether it tells that a waiting downlink was sent, after the uplink at `heard_at`."""
        waiting, items = self.waiting, (report.item, ANY_ITEM) if report.item else ()
        place = max((place for place, each in enumerate(waiting) if each.item in items), default=None)
        if report.status is Status.SENT:
            if place is not None or self._unsent_probes():  # The queue moves again, so ours get their turn.
                self.unreported = 0
            waiting[:] = [each._replace(is_accepted=False) for each in waiting]
        if place is None:
            if report.status in (Status.SENT, Status.DEFERRED):  # Ours could not have gone in this window.
                self.unreported = max(self.unreported - 1, 0)
        elif report.status is Status.QUEUED:
            waiting[place] = waiting[place]._replace(is_accepted=True)
        elif report.status is Status.FAILED:  # It may never have been queued, so it tells nothing of others.
            del waiting[place]
        else:
            if isinstance(self._account, RateAccount):
                for each in waiting[: place + 1]:
                    self._account.postpone(each.paid_at, heard_at)
            del waiting[: place + 1]
            return True
        return False

    def answer(
        self, run: ReceiveLane, packet: Packet, time: float, ticks: int, receiver_id: int, may_send: bool
    ) -> tuple[Feedback | None, str] | None:
        """What to queue for the newest packet, which came so many ticks after the last, and its id.

        A probe goes when feedback would have gone, and comes with None in its place.
        """
        self._account.earn(ticks, time)
        is_free = may_send and self._is_free(time)
        feedback = run.feedback_on(packet, 0, self._is_rationed, receiver_id) if is_free else None
        if feedback is None:
            self._account.skip()
            return None
        if self._is_rationed and not self._account.spend(packet, feedback, time):
            return None
        return None if self.waiting else feedback, self._queued(time)

    def earn(self, ticks: int, time: float) -> None:
        """The records profile calls this for each of its newest frames, and then `request` if one is due."""
        self._account.earn(ticks, time)

    def request(self, time: float, is_urgent: bool) -> str | None:
        """The id of a request, if one may be queued. A stale one is harmless, so it serves as a probe."""
        is_paid = self._is_free(time) and (not self._is_rationed or self._account.draw(is_urgent))
        return self._queued(time) if is_paid else None

    def _is_free(self, time: float) -> bool:
        return not self.waiting or self._is_probe_due(time)

    def _queued(self, time: float) -> str:
        item = secrets.token_hex(_ITEM_BYTES)
        self.waiting = [*self.waiting, Waiting(item, time)][-_MOST_WAITING:]
        self.unreported, self._was_away = 0, False
        return item

    def _unsent_probes(self) -> int:
        """Those that the server is known to have accepted and not sent."""
        return sum(each.is_accepted for each in self.waiting[1 : -1 if self._was_away else None])

    def _is_probe_due(self, time: float) -> bool:
        unsent = self._unsent_probes()
        waited = abs(time - self.waiting[-1].paid_at)  # A wrong clock must not prolong the wait.
        if unsent and waited < _WHEN_BLOCKED * 2 ** (unsent - 1):
            return False
        return self.unreported >= _FIRST_PROBE << len(self.waiting) - 1


def _alone() -> int:
    """A device shares its pool with no other."""
    return 1
