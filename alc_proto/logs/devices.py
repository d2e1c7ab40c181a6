"""Whose packets a log's records are: the device, and its session."""

import base64
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import compress, filterfalse
from typing import Any, NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.errors import as_value, listed, or_name_one
from alc_proto.logs.kinds import EVENT_NAME, Kind
from alc_proto.logs.names import field_name, leaf
from alc_proto.logs.options import LogOptions
from alc_proto.logs.records import Batch, is_blank
from alc_proto.logs.words import is_measure

_ADDRESSES = ("devaddr", "deviceaddress", "deviceaddr")
_DEVICES = (  # the most telling first
    *("deveui", "deviceeui", "deviceid", "devid", "device", "devicename", "dev", "nodeid", "node"),
    *("senderid", "sender", "sensorid", "sensor", "eui", "name", *_ADDRESSES),
)
_AT_ANY_DEPTH = ("deveui", "deviceeui", "deviceid", *_ADDRESSES)
_MAYBE_DEVICE = re.compile(
    r"(^|\.)(mac|addr|serial|imei|imsi|source|src|station|mote|tag|unit|host|from)(address|number|no|id|name)?$"
    r"|(^|\.)(id|address|nodename|sensorname|sendername|endpoint)$|\.(device|node)$|^(mqtttopic|list|listkey)$"
)
_SESSION = re.compile(r"session\.?(id|no|nr|num|number)?|bootid")
_FLATTENED = re.compile(r"(deveui|devaddr|sessionkeyid)$")  # as in a column `end_device_ids_dev_eui`
_BASE64_EUI = re.compile(r"[A-Za-z0-9+/]{11}=")
_EUI = re.compile(r"[0-9a-f]{16}")
_MOST_ORIGINS = 100_000
_MOST_VALUES = 5000  # of a field that may name devices; one with more is a row's own id


class Origin(NamedTuple):
    """What many records have in common."""

    names: tuple[str, ...]  # of the device, the most telling first
    address: str
    session: str
    kind: Kind


class Device(NamedTuple):
    id: str
    """Its most telling name, which is empty for the uplinks that name no device."""
    names: list[str]
    """All that the log calls it, the most telling first."""
    origins: dict[int, Origin]
    """Those of its uplinks, by number."""
    spellings: dict[str, str]
    """Names are compared in lower case. This has each as the log first wrote it, to show to the user."""

    def spelled(self, name: str) -> str:
        return self.spellings.get(name, name)

    @property
    def is_address(self) -> bool:
        """Whether nothing but an address names it. A device gets a new one each time it joins."""
        return all(origin.names == (origin.address,) for origin in self.origins.values())

    @property
    def label(self) -> str:
        """Its name if it has one beside its EUI, and otherwise its id."""
        addresses = {origin.address for origin in self.origins.values()}
        given = (name for name in self.names if name not in addresses and not _EUI.fullmatch(name))
        return self.spelled(next(given, self.id or "unnamed"))


def names_device(name: str) -> bool:
    return name in _DEVICES or _meaning(name) in _AT_ANY_DEPTH


def _meaning(name: str) -> str:
    end = _FLATTENED.search(name)
    return end[0] if end else leaf(name)


class Origins:
    """Numbers the origins of uplinks as they come, and at the end groups them by device."""

    def __init__(self, options: LogOptions) -> None:
        self._wanted, self._column = options.device, options.device_column
        self._session_column = options.session_column
        self._numbers: dict[Origin, int] = {}
        self._sizes = Counter[int]()
        self._spellings: dict[str, str] = {}
        self._are_sessions: dict[str, bool] = {}
        self._lately: tuple[list[str], dict[tuple[Any, ...], int]] = [], {}
        self.other_fields: list[str] = []  # of the first records, which an error can offer as a device's
        self._has_column = self._has_session_column = self._has_names = False
        self._maybe: dict[str, Counter[str]] = {}  # packets by value, in fields that may name devices

    def of(self, batch: Batch, counter: str, kept: list[bool], kinds: list[Kind] | None) -> list[int]:
        """The number of the origin of each record kept."""

        def column(name: str) -> list[str]:
            return list(compress(batch.column(name), kept))

        count = sum(kept)
        fields = [name for name in batch.titles if name != counter]
        self.other_fields = self.other_fields or [
            batch.spelled(name)
            for name in fields
            if batch.titles[name] and not is_measure(leaf(name)) and "..." not in batch.column(name)
        ]
        sessions = self._session_fields(batch, counter, column)
        fields = [name for name in fields if name not in sessions]
        devices = self._device_fields(batch, fields)
        addresses = [name for name in fields if _meaning(name) in _ADDRESSES]
        columns: list[list[Any]] = list(map(column, devices + addresses + sessions))
        columns.append(list(compress(kinds, kept)) if kinds else [Kind.HEARD] * count)

        # As a rule all rows are alike, and then none need be looked at.
        if all(cells.count(cells[0]) == count for cells in columns):
            numbers = [self._number([cells[0] for cells in columns], len(devices), len(addresses))] * count
        else:
            keys = list(zip(*columns, strict=True))
            known = self._known(devices + addresses + sessions)
            for key in filterfalse(known.__contains__, keys):
                known[key] = self._number(key, len(devices), len(addresses))
            numbers = list(map(known.__getitem__, keys))
        self._sizes.update(numbers)
        if self._column is None and not self._has_names:
            for name in filter(_MAYBE_DEVICE.search, fields):
                packets = self._maybe.setdefault(batch.spelled(name), Counter())
                if len(packets) <= _MOST_VALUES:
                    packets.update(_packets(column(name), column(counter)))
        return numbers

    def _known(self, fields: list[str]) -> dict[tuple[Any, ...], int]:
        """The origins of cells seen lately under the same fields. In a fleet's log this halves the time."""
        if fields != self._lately[0] or len(self._lately[1]) > _MOST_VALUES * 4:
            self._lately = fields, {}
        return self._lately[1]

    def _number(self, cells: Sequence[Any], devices: int, addresses: int) -> int:
        """The cells are so many names and addresses, any sessions, and the kind."""
        names = [name for name in cells[:devices] if not is_blank(name) and not EVENT_NAME.fullmatch(name)]
        address, session = _first(cells[devices:][:addresses]), _first(cells[devices + addresses : -1])
        origin = Origin(tuple(map(_identifier, names)), address.casefold(), session, cells[-1])
        for identifier, name in zip(origin.names, map(str.strip, names), strict=True):
            if name.casefold() == identifier and not _EUI.fullmatch(identifier):
                self._spellings.setdefault(identifier, name)
        self._has_names |= bool(origin.names)
        if len(self._numbers) > _MOST_ORIGINS:
            raise ConfigError(f"it has over {_MOST_ORIGINS:,} devices and sessions: keep one device's lines")
        return self._numbers.setdefault(origin, len(self._numbers))

    def _device_fields(self, batch: Batch, fields: list[str]) -> list[str]:
        if self._column is None:
            names = sorted(
                filter(names_device, fields), key=lambda name: (_DEVICES.index(_meaning(name)), len(name))
            )
            is_relayed = names[:1] == ["sender"] and "from" in fields  # in a mesh, the sender is the last hop
            return ["from", *names] if is_relayed else names
        if self._column.casefold() == "none":
            return []
        found = _named(batch, fields, self._column)
        self._has_column |= bool(found)
        return found

    def _session_fields(self, batch: Batch, counter: str, column: Callable[[str], list[str]]) -> list[str]:
        fields = [name for name in batch.titles if name != counter]
        if self._session_column is not None:
            found = _named(batch, fields, self._session_column)
            self._has_session_column |= bool(found)
            return found
        for name in filter(_SESSION.fullmatch, fields):
            if name not in self._are_sessions:
                self._are_sessions[name] = _are_shared(_packets(column(name), column(counter)))
        keys = [name for name in fields if _meaning(name) == "sessionkeyid"]
        return keys + list(filter(self._are_sessions.get, fields))

    def uplinks(self) -> dict[int, Origin]:
        origins = {number: origin for origin, number in self._numbers.items()}
        if any(origin.kind == Kind.HEARD for origin in origins.values()):
            return {number: origin for number, origin in origins.items() if origin.kind != Kind.DOUBTFUL}
        return origins

    def count(self, numbers: Iterable[int]) -> int:
        return sum(self._sizes[number] for number in numbers)

    def devices(self) -> list[Device]:
        """All of them, the one with the most uplinks first."""
        self._check_fields()
        groups: dict[str, dict[int, Origin]] = {}
        for number, origin in self.uplinks().items():
            key = next((name for name in origin.names if name != "0" * 16), "")
            groups.setdefault(key, {})[number] = origin
        devices = []
        for key, origins in groups.items():
            names = dict.fromkeys(name for origin in origins.values() for name in origin.names)
            devices.append(Device(key, list(names), origins, self._spellings))
        return sorted(devices, key=lambda device: -self.count(device.origins))

    def choose(self, devices: list[Device]) -> Device:
        """The only one, or the one that the options ask for."""
        matches = devices
        if self._wanted is not None:
            key = _identifier(self._wanted)
            matches = (
                [device for device in devices if key == device.id]
                or [device for device in devices if key in device.names]
                or [device for device in devices if as_value(key) in map(as_value, device.names)]
            )
        if len(matches) == 1:
            return matches[0]
        if not any(device.id for device in devices):
            advice = or_name_one(self._maybe or self.other_fields, "device-column")
            raise ConfigError(
                f"it names no devices: leave out --device {as_value(self._wanted or '')}{advice}"
            )
        labels = (
            f"{'/'.join(map(device.spelled, device.names[:2])) or 'unnamed'} "
            f"({self.count(device.origins)} uplinks)"
            for device in matches or devices
        )
        problem = f"{len(matches)} devices" if matches else f"no device {self._wanted!r}, only these"
        advice = how_to_choose(matches or devices, may_be_one=self._wanted is None)
        raise ConfigError(f"it has {problem}: {listed(labels)}; {advice}")

    def _check_fields(self) -> None:
        """Where no field is sure to name the device, one that may do so is not guessed at."""
        if self._column is not None and self._column.casefold() != "none" and not self._has_column:
            raise ConfigError(
                f"found no {self._column!r} among {listed(self.other_fields, 20) or 'its fields'}: "
                "name one of those with --device-column NAME, or give --device-column none"
            )
        if self._session_column is not None and not self._has_session_column:
            advice = or_name_one(self.other_fields, "session-column")
            raise ConfigError(
                f"it has no such field: leave out --session-column {as_value(self._session_column)}{advice}"
            )
        for name, packets in self._maybe.items():
            values = sorted(set(map(_identifier, packets)))
            repeats = _are_shared(packets) if name.isdecimal() else len(packets) < packets.total()
            if 1 < len(values) < _MOST_VALUES and repeats and not self._has_names:
                raise ConfigError(
                    f"{name!r} has {len(values)} values ({listed(values, 3)}): give "
                    f"--device-column {name} if it names devices, --device-column none if all rows are "
                    f"one device's, or --session-column {name} if it changes when that device joins again"
                )


def how_to_choose(devices: Sequence[Device], *, may_be_one: bool = True) -> str:
    advice = f"choose one, as in --device {as_value(next(device.id for device in devices if device.id))}"
    if may_be_one and all(device.is_address for device in devices):
        advice += ", or give --device-column none if they are one device that joined again"
    return advice


def _packets(cells: list[str], counters: list[str]) -> Counter[str]:
    """How many different packets have each value of a field."""
    return Counter(cell for cell, _ in set(zip(cells, counters, strict=True)) if not is_blank(cell))


def _are_shared(packets: Counter[str]) -> bool:
    """A device or a session has two packets or more, on average. A payload or a row's own id has fewer."""
    return 2 * len(packets) <= packets.total() + 1


def _named(batch: Batch, fields: list[str], option: str) -> list[str]:
    """The one field that an option means, if the batch has it."""
    wanted = field_name(batch.by_number(option))
    return [wanted] if wanted in fields else [name for name in fields if leaf(name) == wanted][:1]


def _first(cells: Sequence[str]) -> str:
    return next((cell.strip()[:100] for cell in cells if not is_blank(cell)), "")


def _identifier(text: str) -> str:
    """One spelling for an EUI in base64, in either case, or with separators."""
    text = unicodedata.normalize("NFKC", text.strip()[:100])
    if _BASE64_EUI.fullmatch(text):
        return base64.b64decode(text).hex()
    digits = re.sub(r"[-: ]", "", text.casefold())
    return digits if _EUI.fullmatch(digits) else text.casefold()
