"""The dashboard of a LoRaWAN receiver of records: its devices, with the worst first."""

from alc_proto.aio.receiver import Receiver
from alc_proto.cli.dashboard import widgets
from alc_proto.cli.dashboard.fleet import Fleet, Identity, Reading
from alc_proto.cli.dashboard.lines import Line
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.dashboard.views import backlog_of
from alc_proto.cli.dashboard.widgets import labelled
from alc_proto.core.records.device import RecordDevice
from alc_proto.core.records.receiver import RecordsCore
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.spool import Spool

_SLOWEST_INTERVAL = 86400.0  # A device may be this slow until its own interval has been measured.
_NAMED = 2  # Of the devices that lack readings, so many fit on a line of 80 cells.


class RecordsView(View):
    def __init__(self, receiver: Receiver, core: RecordsCore, output: Forwarder | Spool | None) -> None:
        super().__init__()
        self._receiver, self._output = receiver, output
        self._fleet = Fleet(lambda: core.devices, _identify, _read)
        self._lacking: list[RecordDevice] = []  # The one that lacks most is first.

    async def refresh(self) -> None:
        surveyed = self._fleet.peers
        await self._fleet.refresh()
        if self._fleet.peers is not surveyed:
            lacking = (peer.source for peer in self._fleet.peers if peer.source.missing)
            self._lacking = sorted(lacking, key=lambda device: (-device.missing, device.name))

    def frame(self, width: int, height: int) -> list[Line]:
        stats = self._receiver.stats
        detail = f"{self._receiver.url}, {stats.senders:,} device{'s' * (stats.senders != 1)}"
        top = [widgets.title("alc receive", detail, self.age(), width)]
        downlinks = f"{stats.downlinks_sent:,} sent, of {stats.feedback_frames:,} asked for"
        bottom = [labelled("readings", [(self._readings(), "")]), *self._missing()]
        bottom += [labelled("downlinks", [(downlinks, "")])]
        bottom += [labelled("output", [backlog_of(self._output)])] if self._output else []
        bottom += widgets.dropped(stats.dropped)
        waiting: list[Line] = [[], [(" Waiting for the first frame…", "dim")]]
        top += (
            self._fleet.table("Devices", width, height - len(top + bottom)) if self._fleet.peers else waiting
        )
        return top + [[]] * (height - len(top + bottom)) + bottom

    def status(self) -> list[str]:
        text = f"{self._readings()}; devices: {self._receiver.stats.senders}"
        backlog = backlog_of(self._output)[0] if self._output else ""
        return ["; ".join(filter(None, [text, self._fleet.attention, backlog]))]

    def _missing(self) -> list[Line]:
        """The table counts a reading only once it has come or is lost."""
        named = [f"{device.name} ({device.missing:,})" for device in self._lacking[:_NAMED] if device.missing]
        more = len(self._lacking) - _NAMED
        text = ", ".join(named) + f", {more:,} more" * (more > 0)
        return [labelled("missing", [(text, "yellow")])] if named else []

    def _readings(self) -> str:
        stats = self._receiver.stats
        return (
            f"{stats.delivered - stats.recovered:,} arrived, {stats.recovered:,} recovered, "
            f"{stats.missing:,} missing, {stats.expired:,} lost"
        )


def _identify(device: RecordDevice) -> Identity:
    return Identity(int(device.name, 16), device.name, "")


def _read(device: RecordDevice, now: float) -> Reading:
    counts = device.counts
    missed = counts.recovered + counts.lost + device.missing
    taken = counts.delivered - counts.recovered + missed
    return Reading(
        counts.heard_at, _SLOWEST_INTERVAL, taken, missed, counts.delivered, counts.recovered, counts.lost
    )
