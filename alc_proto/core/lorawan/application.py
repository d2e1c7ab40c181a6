"""One application at a network server: its limit on downlinks, and the signs that it is set up wrongly."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from alc_proto.airtime.bucket import Bucket
from alc_proto.config import ReceiverConfig
from alc_proto.core.lorawan.device import EndDevice
from alc_proto.core.lorawan.events import DownlinkReport, Status, Uplink
from alc_proto.core.lorawan.port import FRESH
from alc_proto.core.notices import Notices, log
from alc_proto.units import Rate, as_typed
from alc_proto.wire.records import has_check

_PAUSE = 60.0  # The Things Stack counts its limits by the minute.
_SLACK = 1.01  # Downlinks do not reach the server as evenly as they leave.
_QUIET = 86400.0  # This many seconds pass between two warnings.
_UNANSWERED = 3  # A downlink that the server took would have been reported within this many uplinks.
_ELSEWHERE = 10  # After this many uplinks on other ports and none on ours, the FPort is in doubt.


@dataclass(frozen=True)
class Application:
    ports: Mapping[int, ReceiverConfig]
    """Each FPort of ours, with the settings of its profile."""
    name: str = ""
    """As its uplinks give it."""
    downlink_rate: Rate | None = None
    """The server's own limit, which all the application's devices share."""
    if_silent: str = ""
    """What to check when no event comes,"""
    if_ignored: str = ""
    """and when the server says nothing of our downlinks."""


class DownlinkLimit:
    """Keeps to the server's rate, if that is known. Whenever it hangs up, downlinks pause for a minute.

    `now` is by the receiver's clock.
    """

    def __init__(self, application: Application) -> None:
        rate = application.downlink_rate
        self._application = application
        self._bucket = Bucket(rate.count, _SLACK * rate.period) if rate else None
        self._notices = Notices({})
        self._answered_at = self._paused_at = -math.inf
        self._awaited: set[str] | None = set()  # These devices were answered. None once the server has told.

    def allows(self, device: EndDevice, uplink: Uplink, now: float) -> bool:
        self._warn_if_unsent(device, now)
        is_paused = abs(uplink.time - self._paused_at) < _PAUSE  # A wrong clock must not prolong it.
        has_room = self._bucket is None or self._bucket.ready_at(now, 1) <= now
        return uplink.age <= FRESH and has_room and not is_paused

    def spend(self, uplink: Uplink, now: float) -> None:
        self._answered_at = uplink.time
        if self._bucket:
            self._bucket.spend(now, 1)
        if self._awaited is not None:
            self._awaited.add(uplink.device)

    def take_report(self, device: EndDevice, report: DownlinkReport, now: float) -> None:
        if report.status is Status.DEFERRED and self._notices.due("deferred", now, _QUIET):
            log.warning(
                "no gateway could send a downlink to %s, so it stays queued: if that lasts, check the "
                "gateways and their duty cycle. Readings are still delivered",
                device,
            )
        if report.status is Status.DEFERRED or (report.item and report.status is not Status.FAILED):
            self._awaited = None

    def hung_up(self, now: float) -> None:
        self._paused_at, self._awaited = self._answered_at, None
        if self._notices.due("hung up", now, _QUIET):
            log.warning(
                "the network server hung up after a downlink, so downlinks pause for a minute whenever it "
                "does. If it limits their rate, give that limit in the URL, as in &downlink-rate=10/min"
            )

    def _warn_if_unsent(self, device: EndDevice, now: float) -> None:
        downlinks = device.downlinks
        if downlinks.are_blocked and self._notices.due("blocked", now, _QUIET):
            log.warning(
                "the network server accepts downlinks for %s and reports none as sent: check that a gateway "
                "can transmit. Readings are still delivered, but are repaired without feedback",
                device,
            )
        if device.eui in (self._awaited or ()) and downlinks.waiting and downlinks.unreported >= _UNANSWERED:
            self._awaited = None
            log.warning(
                "%s has reported none of the downlinks that were asked for: %s. "
                "Readings are still delivered, but are repaired without feedback",
                self._application.name,
                self._application.if_ignored,
            )


class FirstFrames:
    """Tells of the first frame of ours on each port. Until one has come, it warns of what comes instead."""

    def __init__(self, application: Application, patience: float, now: float) -> None:
        self.due: float | None = now + patience
        """When to call `wake`."""
        self._application, self._patience = application, patience
        self._awaited = set(application.ports)
        self.has_event = False
        """Whether the server has shown that its events reach us."""
        self._may_doubt_port = True
        self._elsewhere: dict[int, bool] = {}  # Each other port, and whether it seems to carry records.
        self._uplinks = 0  # These came on other ports.

    def heard(self, uplink: Uplink, payload: bytes) -> None:
        """Call this for every uplink."""
        self.has_event = True
        if self._may_doubt_port and payload and uplink.fport not in self._application.ports:
            self._elsewhere[uplink.fport] = self._elsewhere.get(uplink.fport, True) and has_check(payload)
            self._uplinks += 1
            if self._uplinks == _ELSEWHERE:
                self._doubt_port()

    def took(self, uplink: Uplink) -> None:
        """Call this for every frame of ours."""
        self._may_doubt_port = False
        if uplink.fport in self._awaited:
            self._awaited.remove(uplink.fport)
            log.info(
                "the first frame on FPort %d has come, from %s", uplink.fport, uplink.name or uplink.device
            )

    def wake(self) -> None:
        self.due = None
        if self._may_doubt_port and self._elsewhere:
            self._doubt_port()
        elif not self.has_event:
            log.warning(
                "no uplink has come from %s in %s. If its devices send more often than that, check %s",
                self._application.name,
                as_typed(self._patience),
                self._application.if_silent,
            )

    def _doubt_port(self) -> None:
        self._may_doubt_port = False
        likely = [fport for fport, has_records in self._elsewhere.items() if has_records]
        log.warning(
            "uplinks come from %s on FPort %s, but no frame of ours has come on FPort %s: %s",
            self._application.name,
            _listed(self._elsewhere),
            _listed(self._application.ports),
            f"those on {likely[0]} are records, so write fport={likely[0]} in the URL"
            if likely
            else "check fport in the URL, and that the devices have the new firmware",
        )


def _listed(fports: Iterable[int]) -> str:
    return ", ".join(map(str, sorted(fports)))
