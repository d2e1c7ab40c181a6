"""Picks one device's uplinks out of a network server's or gateway's records."""

import base64
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.counters import Reading, parse_counters
from alc_proto.logs.options import LogOptions
from alc_proto.logs.records import Record, field_name

_FRAME_COUNTERS = ("fcnt", "fcntup", "framecounter", "framecount", "framecnt", "uplinkcounter")
_OTHER_COUNTERS = (
    "counter",
    "seq",
    "seqno",
    "seqnum",
    "seqnumber",
    "sequence",
    "sequenceno",
    "sequencenumber",
)
_DEVICES = (  # the most telling first
    *("deveui", "deviceeui", "deviceid", "devid", "device", "devicename", "dev", "nodeid", "node"),
    *("senderid", "sender", "sensorid", "sensor", "eui", "name", "devaddr", "deviceaddress"),
)
_MAYBE_DEVICE = re.compile(
    r"(^|\.)(mac|addr|serial|imei|imsi|source|src|station|mote|tag|unit|host|from)(address|number|no|id|name)?$"
    r"|(^|\.)(id|address|nodename|sensorname|endpoint)$"
)
_KINDS = ("direction", "dir", "type", "mtype", "messagetype", "category", "event", "eventtype", "topic")
_NOT_UPLINK = re.compile(r"down(link)?(?![a-z])|^join|^(dl|ack|txack|status|error|log|location)$")
_UPLINK_ONLY = ("rxinfo", "fport", "data", "adr")
_EMPTY = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
_BASE64_EUI = re.compile(r"[A-Za-z0-9+/]{11}=")


class Uplinks(NamedTuple):
    readings: list[Reading]
    device: str | None
    ignored: int  # records that are not uplinks


def counter_names(options: LogOptions) -> set[str]:
    return {field_name(options.counter)} if options.counter else {*_FRAME_COUNTERS, *_OTHER_COUNTERS}


def no_counter(options: LogOptions, names: Iterable[str]) -> ConfigError:
    names = list(names)
    if empty := [name for name in names if field_name(name) in counter_names(options)]:
        return ConfigError(
            f"found no numbers under {empty[0]!r}: export some uplinks, or give --counter NAME"
        )
    lack = f"no {options.counter!r}" if options.counter else "no packet counter"
    return ConfigError(
        f"found {lack} among {_listed(names, 20)}: name its column or field with --counter NAME"
    )


def select_uplinks(records: list[Record], options: LogOptions, *, events: bool) -> Uplinks:
    """`events` says that the records are JSON, where the fields that are present tell the kind of event."""
    name = _counter_field(records, options)
    for record in records:
        if events and _omits_zero(record):
            record.fields.setdefault("fcnt", "0")
    uplinks = [record for record in records if _is_counted(record, name) and _is_uplink(record.fields)]
    if events and any(_has(record, *_UPLINK_ONLY) for record in uplinks):
        uplinks = [record for record in uplinks if not _is_chirpstack_downlink(record)]
    if not uplinks:
        raise ConfigError("found only downlinks and other events: export the uplinks")
    device, chosen = _one_device(uplinks, options.device, _device_fields(uplinks, options))
    counters = parse_counters([(line, fields[name]) for line, fields in chosen])
    readings = [
        Reading(line, counter, fields.get("devaddr", "").casefold())
        for (line, fields), counter in zip(chosen, counters, strict=True)
    ]
    return Uplinks(readings, device or None, len(records) - len(uplinks))


def _has(record: Record, *names: str) -> bool:
    return any(record.fields.get(name, "").casefold() not in _EMPTY for name in names)


def _omits_zero(record: Record) -> bool:
    """An uplink from The Things Stack or ChirpStack v4, which may leave out a counter of 0."""
    return _has(record, "uplinkmessage") or (_has(record, "deviceinfo") and _has(record, "rxinfo"))


def _is_counted(record: Record, name: str) -> bool:
    """A frame whose counter is blank counts too, and is refused: skipped, it would pass for a loss."""
    is_frame = (
        name in _FRAME_COUNTERS and name in record.fields and (_has(record, "fport") or _omits_zero(record))
    )
    return is_frame or _has(record, name)


def _counter_field(records: list[Record], options: LogOptions) -> str:
    for names in [counter_names(options)] if options.counter else [_FRAME_COUNTERS, _OTHER_COUNTERS]:
        twins = [] if options.counter else [f"{name}2" for name in names]
        found = [name for name in (*names, *twins) if any(_has(record, name) for record in records)]
        if len(found) > 1:
            raise ConfigError(f"{_listed(found)} could each be the counter: choose with --counter {found[0]}")
        if found:
            return found[0]
    raise no_counter(options, dict.fromkeys(name for _, fields in records for name in fields))


def _is_uplink(fields: dict[str, str]) -> bool:
    kinds = (fields[key].rpartition("/")[2].casefold() for key in _KINDS if key in fields)
    return not any(_NOT_UPLINK.search(kind) for kind in kinds)


def _is_chirpstack_downlink(record: Record) -> bool:
    """In version 3, ack, txack and error events have an `fCnt` too: the downlink's."""
    return _has(record, "deveui") and not _has(record, *_UPLINK_ONLY)


def _identifier(text: str) -> str:
    """One spelling for an EUI in base64, in either case, or with separators."""
    if _BASE64_EUI.fullmatch(text):
        return base64.b64decode(text).hex()
    digits = re.sub(r"[-: ]", "", text.casefold())
    return digits if re.fullmatch(r"[0-9a-f]{16}", digits) else text.casefold()


def _device_fields(uplinks: list[Record], options: LogOptions) -> Sequence[str]:
    """Where no field is sure to name the device, one that may do so is not guessed at."""
    present = dict.fromkeys(name for _, fields in uplinks for name in fields)
    if (given := options.device_column) is not None:
        if given.casefold() == "none":
            return ()
        if field_name(given) not in present:
            raise ConfigError(
                f"found no {given!r} among {_listed(present, 20)}: give another --device-column"
            )
        return (field_name(given),)
    if not any(_has(record, *_DEVICES) for record in uplinks):
        for name in filter(_MAYBE_DEVICE.search, present):
            values = {record.fields[name] for record in uplinks if _has(record, name)}
            if 1 < len(values) < len(uplinks):  # a row's own id never repeats
                raise ConfigError(
                    f"{name!r} has {len(values)} values: give --device-column {name} if it names devices, "
                    "or --device-column none if all rows are one device's"
                )
    return _DEVICES


def _one_device(uplinks: list[Record], wanted: str | None, keys: Sequence[str]) -> tuple[str, list[Record]]:
    devices: dict[str, list[Record]] = {}
    aliases: dict[str, dict[str, None]] = {}
    for record in uplinks:
        names = [_identifier(record.fields[key]) for key in keys if _has(record, key)]
        device = next((name for name in names if name != "0" * 16), "")
        devices.setdefault(device, []).append(record)
        aliases.setdefault(device, {}).update(dict.fromkeys(names))

    matches = list(devices)
    if wanted is not None:
        key = _identifier(wanted.strip())
        matches = [key] if key in devices else [device for device in devices if key in aliases[device]]
    if len(matches) == 1:
        return matches[0], devices[matches[0]]
    if list(devices) == [""]:
        raise ConfigError(f"it names no devices, so --device {wanted} needs --device-column NAME")

    sizes = Counter({device: len(devices[device]) for device in matches or devices}).most_common()
    labels = (
        f"{'/'.join(list(aliases[device])[:2]) or 'unnamed'} ({size} uplinks)" for device, size in sizes
    )
    problem = f"{len(matches)} devices" if matches else f"no device {wanted!r}, only these"
    example = next(device for device, _ in sizes if device)
    raise ConfigError(f"it has {problem}: {_listed(labels)}; choose one, as in --device {example}")


def _listed(names: Iterable[str], most: int = 8) -> str:
    items = [" ".join(name.split())[:70] for name in names]
    return (", ".join(items[:most]) or "its lines") + (
        f" and {len(items) - most} more" if items[most:] else ""
    )
