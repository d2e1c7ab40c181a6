"""Reads the losses of a real link from a trace, a list of counters or an exported log."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.counters import Tally, tally
from alc_proto.logs.devices import Device
from alc_proto.logs.errors import LineError, as_value
from alc_proto.logs.events import Events
from alc_proto.logs.formats import Shape, shape_of
from alc_proto.logs.layout import Layout
from alc_proto.logs.options import LogOptions
from alc_proto.logs.order import in_order
from alc_proto.logs.plain import Plain
from alc_proto.logs.records import Batch, Reading
from alc_proto.logs.source import Source
from alc_proto.logs.spool import Spool
from alc_proto.logs.tables import table_batches
from alc_proto.logs.text import text_batches
from alc_proto.logs.traffic import Traffic, TrafficMeter
from alc_proto.logs.uplinks import Collector, Columns, Uplinks


@dataclass(frozen=True)
class Log:
    """A link's losses, and how they were read."""

    paths: tuple[Path, ...]
    options: LogOptions
    format: str
    tally: Tally
    ignored: int  # other events, and lines that hold no packet
    device: str | None = None
    counter: str | None = None  # the field, as the log spells it
    traffic: Traffic | None = None
    spelled_device: str | None = None  # `device` in the log's own upper and lower case


class DeviceLog(NamedTuple):
    """One of a log's several devices. It has either its losses, or the reason why they cannot be counted."""

    device: Device
    log: Log | None = None
    problem: str | None = None


def read_log(paths: Path | Sequence[Path], options: LogOptions) -> Log:
    """Read files and folders in any known format, or raise a ConfigError that names the option to give.

    They must be of one device, unless the options choose one.
    """
    source = Source([paths] if isinstance(paths, Path) else paths)
    log = source.read_with(lambda source: _read(source, options, TrafficMeter(), takes_several=False))
    assert isinstance(log, Log)
    return log


def read_losses(paths: Sequence[Path], options: LogOptions) -> Log | list[DeviceLog]:
    """The same without the traffic. If the options choose none of several devices, each is counted."""
    takes_several = options.device is None
    return Source(paths).read_with(lambda source: _read(source, options, None, takes_several=takes_several))


def _read(
    source: Source, options: LogOptions, meter: TrafficMeter | None, *, takes_several: bool
) -> Log | list[DeviceLog]:
    shapes = _shapes(source, options)
    first = next(shapes, None)
    if first is None:
        raise ConfigError("it is empty")
    shapes = chain([first], shapes)
    if first.format == "bits":
        return _read_bits(source.paths, shapes, options)
    with closing(Spool[Columns]()) as spool, closing(Spool[list[Reading]]()) as by_device:
        collector = Collector(options, spool, meter)
        for batch in _batches(first.format, shapes, source, options):
            collector.add(batch)
        devices = collector.devices()
        if len(devices) == 1 or not takes_several:
            return _count(collector.uplinks(*collector.choose(devices)), first.format, source, options, meter)
        logs = []
        for device, pieces in collector.split(devices, by_device):
            own = replace(options, device=device.id)
            try:
                log = _count(collector.uplinks(device, pieces), first.format, source, own, None)
                logs.append(DeviceLog(device, log))
            except ConfigError as error:
                place = f"{source.where(error.line)}: " if isinstance(error, LineError) else ""
                logs.append(DeviceLog(device, problem=f"{place}{error}"))
        return logs


def _count(
    uplinks: Uplinks, kind: str, source: Source, options: LogOptions, meter: TrafficMeter | None
) -> Log:
    with closing(Spool[list[Reading]]()) as spare:
        ordered = in_order(uplinks, options, source, spare)
        if meter:
            ordered = ordered._replace(readings=meter.watch(ordered.readings, uplinks.sessions, uplinks.lost))
        counts = tally(ordered, uplinks, options)
    traffic = meter.traffic() if meter else None
    return Log(
        source.paths,
        options,
        kind,
        counts,
        uplinks.ignored,
        uplinks.device,
        uplinks.counter,
        traffic,
        uplinks.spelled_device,
    )


def _shapes(source: Source, options: LogOptions) -> Iterator[Shape]:
    first: tuple[str, str | None] | None = None
    for text in source.texts():
        shape = shape_of(text, options)
        first = first or (shape.format, source.current)
        if shape.format != first[0]:
            raise ConfigError(
                f"it is {shape.format}, but {first[1]} is {first[0]}: name only the logs, "
                f"or give --format {first[0]} if all are that"
            )
        yield shape


def _batches(kind: str, shapes: Iterator[Shape], source: Source, options: LogOptions) -> Iterator[Batch]:
    if kind == "json":
        yield from Events(source, options.counter).batches(shape.text for shape in shapes)
    elif kind == "text":
        yield from text_batches((shape.text for shape in shapes), options)
    else:
        for _, text, layout in shapes:
            if isinstance(layout, Layout):
                yield from table_batches(text, layout)
            elif isinstance(layout, Plain):
                yield from layout.counter_batches(text, every_number=options.format == "counters")


def _read_bits(paths: tuple[Path, ...], shapes: Iterator[Shape], options: LogOptions) -> Log:
    if options.device is not None:
        raise ConfigError(f"it names no devices: leave out --device {as_value(options.device)}")
    counts, titles = Tally(newest_first=options.order == "newest-first"), 0
    for _, text, plain in shapes:
        assert isinstance(plain, Plain)
        plain.add_bits(text, counts.runs)
        titles += len(plain.titles)
    if counts.newest_first:
        counts.runs.reverse()
    return Log(paths, options, "bits", counts, titles)
