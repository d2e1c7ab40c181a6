"""Class A feedback: a downlink can only follow an uplink, so an ACK goes at once or not at all."""

from collections import deque
from collections.abc import Hashable

from alc_proto.core.lorawan.device import Device
from alc_proto.core.lorawan.events import Dequeued, Uplink
from alc_proto.core.lorawan.record import Record
from alc_proto.core.notices import Notices, log
from alc_proto.core.receiver.answers import feedback_on
from alc_proto.core.receiver.budget import Account, FeedbackBudget
from alc_proto.core.receiver.holdback import Holdback
from alc_proto.core.receiver.rate_budget import RateBudget
from alc_proto.core.receiver.run import Run
from alc_proto.units import Rate, format_duration
from alc_proto.wire.frames import Feedback, Packet

FRESH = 10.0  # seconds; an older uplink's receive windows have closed, and newer ones may be on their way
_UNREPORTED = 8  # uplinks with no word of any downlink, after which the word is taken to have been lost


class Downlinks:
    """Each device has a budget of its own, and at most one frame in the server's queue."""

    def __init__(
        self, budget: float | Rate, receiver_id: int, holdback: Holdback | None, notices: Notices
    ) -> None:
        self._frames: deque[tuple[Feedback, Hashable]] = deque()
        self._holdback = holdback
        self._budget = RateBudget(budget) if isinstance(budget, Rate) else FeedbackBudget(budget, None, 0, 0)
        self._is_unlimited = budget == 1
        self._receiver_id = receiver_id
        self._notices = notices

    def account_for(self, record: Record | None, is_on_file: bool) -> Account:
        """Only a state file shows that a device has not just had its downlinks."""
        if is_on_file and isinstance(self._budget, RateBudget):
            return self._budget.restored(record.spent if record else ())
        return Account()

    def restored(self, device: Device, record: Record) -> None:
        device.outstanding = _UNREPORTED if record.is_answered else 0

    def heard(self, device: Device) -> None:
        """Of each new uplink, on any port."""
        device.outstanding = max(device.outstanding - 1, 0)

    def dequeued(self, device: Device, event: Dequeued) -> None:
        if not device.outstanding:
            return
        device.outstanding = 0 if event.is_ours else _UNREPORTED
        if event.is_ours and device.account.spent:  # it counts from when it went, which may be much later
            device.account.spent[-1] = max(device.account.spent[-1], device.frames.heard_at)

    def consider(
        self, device: Device, run: Run, packet: Packet, uplink: Uplink, ticks: int, now: float
    ) -> None:
        """For the newest packet, which came so many ticks after the last."""
        self._budget.earn(device.account, ticks, 1, uplink.time)
        if uplink.age > FRESH:
            if uplink.age < float("inf") and self._notices.due("backlog", now):
                log.warning(
                    "an uplink came %s after the server heard it, so it is not answered: "
                    "if this is no backlog, check the clocks of both machines",
                    format_duration(uplink.age),
                )
            return
        if device.outstanding or packet.oldest < run.contested:
            device.account.just_answered = False
            return
        feedback = feedback_on(run, packet, 0, not self._is_unlimited, self._receiver_id)
        if self._is_unlimited or self._budget.spend(device.account, packet, feedback, 1):
            device.outstanding = _UNREPORTED
            if self._holdback:
                self._holdback.keep(run, packet, feedback, uplink.device, now)
            else:
                self._frames.append((feedback, uplink.device))

    def next(self, now: float) -> tuple[Feedback, Hashable] | None:
        """A frame to send, with its device."""
        if self._holdback and (released := self._holdback.next(now)):
            return released[:2]
        return self._frames.popleft() if self._frames else None
