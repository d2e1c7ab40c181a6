"""An export's uplinks, given to a receiver that sends no downlink. Devices share nothing, so each has one."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

from alc_proto.cli.decoding.export import Entry
from alc_proto.cli.decoding.ports import PortSurvey
from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lorawan.application import Application
from alc_proto.core.lorawan.events import Uplink
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.records.run import SavedRun
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import FrameError
from alc_proto.wire.records import parse_frame

_NOW = 0.0  # The receiver's own clock stands still, as it nearly does during any backlog.
_NO_PORT = 0  # A receiver needs a port, and this one never has a payload.


@dataclass
class Totals:
    devices: int = 0
    """Those that gave a reading."""
    readings: int = 0
    recovered: int = 0
    missing: int = 0
    frames: int = 0
    """Those of ours that were taken."""
    elsewhere: Counter[int] = field(default_factory=Counter)
    """The uplinks with a payload that were left out for their FPort, by that port."""
    dropped: Counter[str] = field(default_factory=Counter)
    """Frames, by reason. An `unproven` one never passed its probation."""


class Replay:
    """Without `fports`, each device has those on which the survey has found its records."""

    def __init__(self, config: ReceiverConfig, fports: Collection[int], survey: PortSurvey) -> None:
        self.totals = Totals()
        # The count of missing readings needs to see them all.
        self._config = config.model_copy(update={"only_recovered": False})
        self._only_recovered = config.only_recovered
        self._fports, self._survey = fports, survey

    def readings(self, devices: Iterable[tuple[str, Iterator[Entry]]]) -> Iterator[Message]:
        for eui, entries in devices:
            for message in self._of_device(eui, entries):
                if message.recovered or not self._only_recovered:
                    yield message

    def _of_device(self, eui: str, entries: Iterator[Entry]) -> Iterator[Message]:
        fports = self._fports or self._survey.record_ports(eui)
        entries, saved = self._first_run(eui, entries, fports)
        application = Application(dict.fromkeys(fports or [_NO_PORT], self._config))
        core = FleetCore(self._config, _NOW, [application], saved)
        stats, on_probation = core.stats, 0
        runs: dict[int, list[int]] = defaultdict(list)  # Each run's `seq` numbers, by its id.
        for entry in entries:
            is_ours, settled = _is_on(entry, fports), _settled(stats)
            core.receive(entry.payload, entry.event, _NOW)
            if (
                entry.payload
                and isinstance(entry.event, Uplink)
                and not (is_ours or self._config.other_ports)
            ):
                self.totals.elsewhere[entry.event.fport] += 1
            if is_ours:
                on_probation += 1 + settled - _settled(stats)
            while core.messages:
                yield (message := core.messages.popleft())
                if is_ours:
                    runs[message.run_id].append(message.seq)

        totals = self.totals
        totals.devices += bool(stats.delivered)
        totals.readings += stats.delivered
        totals.recovered += stats.recovered
        totals.frames += stats.packets
        totals.dropped += Counter(stats.dropped) + Counter(unproven=on_probation)
        if self._config.compact:
            totals.missing += stats.expired + stats.missing
        else:  # The receiver's own count can include all that the device sent before the export began.
            totals.missing += sum(max(numbers) - min(numbers) + 1 - len(numbers) for numbers in runs.values())

    def _first_run(
        self, eui: str, entries: Iterator[Entry], fports: Collection[int]
    ) -> tuple[Iterator[Entry], dict[str, SavedDevice]]:
        """The same entries, and a state in which a run of records begins at the device's first frame.

        A receiver keeps a frame from the middle of a run on probation, and drops it unless the next is near.
        Here the survey has seen the rest of the export, and nothing can have been delivered before.
        """
        before: list[Entry] = []
        saved: dict[str, SavedDevice] = {}
        for entry in entries if fports and not self._config.compact else ():
            before.append(entry)
            if isinstance(uplink := entry.event, Uplink) and _is_on(entry, fports):
                with suppress(FrameError):
                    frame = parse_frame(entry.payload)
                    if frame.start is None and self._survey.is_certain(eui, uplink.fport):
                        run = SavedRun(frame.number, frame.number, False, frame.number, uplink.time)
                        saved[eui] = SavedDevice(runs=(run.as_values(),))
                break
        return chain(before, entries), saved


def _is_on(entry: Entry, fports: Collection[int]) -> bool:
    return bool(entry.payload) and isinstance(entry.event, Uplink) and entry.event.fport in fports


def _settled(stats: ReceiverStats) -> int:
    """The frames that have been taken or dropped."""
    return stats.packets + sum(stats.dropped.values())
