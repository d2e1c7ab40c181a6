"""All that a receiver knows of one device."""

from dataclasses import replace

from alc_proto.core.lorawan.compact_stream import CompactStream
from alc_proto.core.lorawan.downlinks import Downlinks
from alc_proto.core.lorawan.frames import Frames
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.records.stream import RecordStream
from alc_proto.units import Rate


class EndDevice:
    __slots__ = ("compact", "downlinks", "eui", "frames", "health", "records", "stored")

    def __init__(self, eui: str, saved: SavedDevice, budget: float | Rate) -> None:
        self.eui = eui
        self.frames = Frames(saved.history, saved.heard_at)
        self.downlinks = Downlinks(budget, saved.spent, saved.waiting, saved.unreported)
        self.health = replace(saved.health)
        self.records = RecordStream(saved.runs)
        self.compact: dict[int, CompactStream] = {}
        """By FPort."""
        self.stored = dict(saved.compact)
        """The compact streams that have had no packet since they were saved."""

    def __str__(self) -> str:
        """For the log."""
        return f"{self.health.name} ({self.eui})" if self.health.name else self.eui

    @property
    def is_sender(self) -> bool:
        """Whether it has sent a frame of ours."""
        return bool(self.records.runs or self.compact)

    def missing(self, fport: int) -> int:
        """The readings that may still come. A compact stream counts only while its port is the one in use."""
        return self.records.missing + (self.compact[fport].missing if fport in self.compact else 0)

    def save(self) -> SavedDevice:
        frames, downlinks = self.frames, self.downlinks
        return SavedDevice(
            downlinks.spent,
            frames.heard_at,
            tuple(downlinks.waiting),
            downlinks.unreported,
            replace(frames.history, highest=dict(frames.history.highest)),
            self.stored | {fport: stream.save() for fport, stream in self.compact.items()},
            self.records.save(),
            replace(self.health),
        )
