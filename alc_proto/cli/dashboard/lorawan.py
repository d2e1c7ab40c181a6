"""The dashboard of a LoRaWAN receiver: its devices as `alc status` lists them, with the worst first."""

import math
import time

from alc_proto.aio.clock import clock
from alc_proto.aio.receiver import Receiver
from alc_proto.cli.dashboard import widgets
from alc_proto.cli.dashboard.lines import Line
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.dashboard.views import backlog_of
from alc_proto.cli.dashboard.widgets import heading, labelled
from alc_proto.cli.plumbing import health_table
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.lorawan.health import Checked, Condition, worst_first
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.spool import Spool

_PER_SECOND = 2500  # No more devices are checked, so that a large fleet does not take the CPU.
_STYLES = {
    Condition.SILENT: "bold red",
    Condition.NOT_OURS: "red",
    Condition.LOSING: "red",
    Condition.NO_DOWNLINKS: "yellow",
    Condition.MISSING: "yellow",
}


class LorawanView(View):
    def __init__(self, receiver: Receiver, core: FleetCore, output: Forwarder | Spool | None) -> None:
        super().__init__()
        self._receiver, self._core, self._output = receiver, core, output
        self._devices: list[Checked] = []
        self._attention = ""
        self._due = -math.inf

    async def refresh(self) -> None:
        if clock() >= self._due:
            self._devices = worst_first(self._core.health, time.time())
            self._attention = health_table.attention(self._devices)
            self._due = clock() + len(self._devices) / _PER_SECOND

    def frame(self, width: int, height: int) -> list[Line]:
        stats, count = self._receiver.stats, len(self._devices)
        detail = f"{count:,} device{'s' * (count != 1)}, {self._receiver.url}"
        top = [widgets.title("alc receive", detail, self.age(), width)]
        downlinks = f"{stats.downlinks_sent:,} sent, of {stats.feedback_frames:,} asked for"
        bottom = [labelled("readings", [(self._readings(), "")]), labelled("downlinks", [(downlinks, "")])]
        bottom += [labelled("output", [backlog_of(self._output)])] if self._output else []
        bottom += widgets.dropped(stats.dropped)
        waiting: list[Line] = [[], [(" Waiting for the first frame…", "dim")]]
        top += self._table(width, height - len(top + bottom)) if count else waiting
        return top + [[]] * (height - len(top + bottom)) + bottom

    def status(self) -> list[str]:
        backlog = backlog_of(self._output)[0] if self._output else ""
        return ["; ".join(filter(None, [self._readings(), f"devices: {self._attention or 0}", backlog]))]

    def _table(self, width: int, height: int) -> list[Line]:
        shown = self._devices[: max(height - 2, 1)]
        header, *rows = health_table.table(shown, time.time(), width - 1)
        hidden = len(self._devices) - len(shown)
        lines = [heading("Devices", width, self._attention + f"; {hidden:,} not shown" * bool(hidden))]
        lines.append([(f" {header}", "dim")])
        for device, row in zip(shown, rows, strict=True):
            lines.append([(f" {row}", _STYLES.get(device.condition, ""))])
        return lines

    def _readings(self) -> str:
        stats = self._receiver.stats
        return (
            f"{stats.delivered - stats.recovered:,} arrived, {stats.recovered:,} recovered, "
            f"{stats.missing:,} missing, {stats.expired:,} lost"
        )
