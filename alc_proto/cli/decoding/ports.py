"""Which FPorts of an export carry records. One device's port may be another's for something else."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from alc_proto.cli.decoding.export import Entry
from alc_proto.core.lorawan.events import Uplink
from alc_proto.wire.records import has_check

_BY_CHANCE = 1 / 1000  # One foreign payload in 65,536 passes the check, which is far below this share.


@dataclass
class _Tally:
    frames: int = 0
    passed: int = 0
    """Those of the frames that end in a record's check."""


class PortSurvey:
    def __init__(self, devices: Iterable[tuple[str, Iterable[Entry]]]) -> None:
        self.frames = Counter[int]()
        """The uplinks with a payload, by FPort."""
        self._tallies: dict[str, dict[int, _Tally]] = defaultdict(lambda: defaultdict(_Tally))
        self._samples: dict[int, set[bytes]] = defaultdict(set)  # Up to two payloads that passed, by FPort.
        for eui, entries in devices:
            for payload, event in entries:
                if payload and isinstance(event, Uplink):
                    self._count(eui, event.fport, payload)

    def _count(self, eui: str, fport: int, payload: bytes) -> None:
        tally = self._tallies[eui][fport]
        self.frames[fport] += 1
        tally.frames += 1
        if has_check(payload):
            tally.passed += 1
            if len(self._samples[fport]) < 2:
                self._samples[fport].add(payload)

    def record_ports(self, eui: str | None = None) -> set[int]:
        """Where most of a device's frames pass, or more than chance explains. None stands for any device."""
        return {
            fport
            for tallies in (self._tallies.values() if eui is None else [self._tallies[eui]])
            for fport, tally in tallies.items()
            if 2 * tally.passed > tally.frames or tally.passed > 1 + _BY_CHANCE * tally.frames
        }

    def is_certain(self, eui: str, fport: int) -> bool:
        """Whether all the device's frames on the port pass, and the export has two different ones that do."""
        tally = self._tallies[eui][fport]
        return tally.passed == tally.frames and len(self._samples[fport]) > 1
