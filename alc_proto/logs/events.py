"""JSON values as flat records. A value that only wraps a list of events gives those events."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

from alc_proto.logs.devices import names_device
from alc_proto.logs.errors import LineError
from alc_proto.logs.frames import frame_headers, holds_frame
from alc_proto.logs.json_tables import with_rows_as_objects
from alc_proto.logs.json_values import Around, Found, JsonValues
from alc_proto.logs.names import UNRANKED, counter_rank, field_name
from alc_proto.logs.records import ABSENT, Batch
from alc_proto.logs.source import BLOCK, Source, Text

_MOST_RECORDS = 2048  # in a batch
_MOST_REMARKS = 100  # lines around a log's only object
_MOST_NAMES = 20_000  # remembered; some logs use ids as keys
_USUAL_LISTS = frozenset(("result", "results", "events", "items", "data"))
_QUOTED_EVENT = re.compile(r"body|payload|message|.*payload_?json", re.IGNORECASE)  # JSON in a string
_DOWNWARD = re.compile(r"/down(link)?s?(/[a-z]+)?$", re.IGNORECASE)

Fields = dict[str, Any]
Lists = list[tuple[str, list[Any]]]


class _Shape(NamedTuple):
    """What holds for all objects with the same keys and types. Working it out once halves the time."""

    names: list[str]
    rank: int
    holders: list[tuple[str, str, str]]  # the key, name and prefix of each member that may hold more fields
    may_be_list: bool


class Events:
    """Reads the files of a log, which may have an event each, into batches."""

    def __init__(self, source: Source, counter: str | None) -> None:
        self._source, self._counter = source, counter
        self._titles = {"mqtttopic": "mqtt_topic"}
        self._shapes: dict[tuple[object, ...], _Shape] = {}
        self._names = 0  # in `_shapes`
        self._around, self._inherited = Around(), Fields()

    def batches(self, texts: Iterable[Text]) -> Iterator[Batch]:
        lines: list[int] = []
        records: list[Fields] = []
        skipped, full_at = 0, self._source.size + 16 * BLOCK
        values, is_one_object = _look_ahead(chain.from_iterable(map(JsonValues, texts)))
        events = self._events_of_only_value if is_one_object else self._events
        for line, value, around in values:
            if type(value) is not dict:
                skipped += 1
            else:
                if around is not self._around:
                    self._around, self._inherited = around, self._inheritance(around)
                try:
                    found, _ = events(value, around.path, self._inherited)
                except RecursionError:
                    raise LineError(line, "it is nested too deeply; correct or remove it") from None
                records += found
                lines += [line] * len(found)
            if len(records) >= _MOST_RECORDS or self._source.size > full_at:
                yield self._batch(lines, records, skipped)
                lines, records, skipped, full_at = [], [], 0, self._source.size + 16 * BLOCK
        yield self._batch(lines, records, skipped)

    def _batch(self, lines: list[int], records: list[Fields], skipped: int) -> Batch:
        def column(name: str) -> list[str]:
            values = map(dict.get, records, repeat(name), repeat(ABSENT))
            return ["" if value is None else str(value) for value in values]

        titles = {name: self._titles.get(name, name) for name in dict.fromkeys(chain.from_iterable(records))}
        if self._names > _MOST_NAMES:
            self._titles, self._shapes, self._names = {}, {}, 0
        return Batch("json", lines, titles, column, skipped)

    def _inheritance(self, around: Around) -> Fields:
        """What a topic, or the objects around a list, say of each event."""
        fields = _device_fields(self._flat(around.members, "", [])[0]) if around.members else {}
        return fields | _place("mqtttopic", around.topic) | _place("list", around.path)

    def _events_of_only_value(self, value: Fields, path: str, inherited: Fields) -> tuple[list[Fields], int]:
        """A log of one object is seldom of one packet. Its own counter, if any, is a total or the latest."""
        value = with_rows_as_objects(value)
        records, rank = self._events(value, path, inherited)
        if len(records) > 1:
            return records, rank
        lists: Lists = []
        inherited = inherited | _device_fields(self._flat(value, "", lists)[0])
        inner = [
            [self._events(each, f"{path}/{key}", inherited) for each in members if type(each) is dict]
            for key, members in lists
        ]
        longest = max(inner, key=len, default=[])
        least = min((each for _, each in longest), default=UNRANKED)
        if len(longest) > 1 and (least < UNRANKED or rank == UNRANKED):
            return list(chain.from_iterable(found for found, _ in longest)), least
        return records, rank

    def _events(self, value: Fields, path: str, inherited: Fields) -> tuple[list[Fields], int]:
        """The records in an object, and the rank of their counter. A list with a surer one holds them."""
        lists: Lists = []
        fields, rank = self._flat(value, "", lists)
        if inherited:
            fields = inherited | fields
        if not lists or (rank == 0 and _USUAL_LISTS.isdisjoint(dict(lists))):
            return [fields], rank

        inner: list[Fields] = []
        best, sample = UNRANKED, Fields()
        for key, members in lists:
            passed_on = inherited | _device_fields(fields) | _place("list", f"{path}/{key}")
            found = [self._events(each, f"{path}/{key}", passed_on) for each in members if type(each) is dict]
            least = min(each for _, each in found)
            if least < rank or (least == rank < UNRANKED and key in _USUAL_LISTS):
                inner += chain.from_iterable(records for records, _ in found)
                best = min(best, least)
            elif rank == UNRANKED and len(found) > 1 and not sample:
                sample = found[0][0][0]  # so that the error for a missing counter can list its fields
        return (inner, best) if inner else ([sample | fields], rank)

    def _flat(self, value: Fields, prefix: str, lists: Lists) -> tuple[Fields, int]:
        """An object's fields, and the best rank among them. Its lists of objects are added to `lists`."""
        members = value.values()
        shape = (prefix, *value, *map(type, members))
        names, rank, holders, may_be_list = self._shapes.get(shape) or self._learn(shape, prefix, value)
        fields = dict(zip(names, members))  # noqa: B905  # the keyword would cost a tenth of the time
        for key, name, path in holders:
            member = value[key]
            if type(member) is str and type(member := _opened(key, value)) is str:
                continue
            if fields[name] is value[key]:
                fields[name] = "..."
            if type(member) is dict:
                inner, inner_rank = self._flat(member, path, lists)
                fields = inner | fields  # of two with one name, the outer is kept
                rank = min(rank, inner_rank)
            elif member and type(member[0]) is dict:
                lists.append((prefix + key, member))
        if may_be_list and len(set(map(tuple, members))) < len(members) - 1:  # of events, by their ids
            lists.append((prefix, [{"list_key": key} | member for key, member in value.items()]))
        return fields, rank

    def _learn(self, shape: tuple[object, ...], prefix: str, value: Fields) -> _Shape:
        titles = [(prefix + key)[-300:] for key in value]
        names = list(map(field_name, titles))
        for name, title in zip(names, titles, strict=True):
            self._titles.setdefault(name, title)
        self._names += len(shape)
        self._shapes[shape] = _Shape(
            names,
            min((counter_rank(name, self._counter) for name in names), default=UNRANKED),
            [
                (key, name, f"{title}.")
                for (key, member), name, title in zip(value.items(), names, titles, strict=True)
                if type(member) in (dict, list) or (type(member) is str and _may_open(key, value))
            ],
            len(value) > 2 and all(type(member) is dict for member in value.values()),
        )
        return self._shapes[shape]


def _look_ahead(values: Iterator[Found]) -> tuple[Iterator[Found], bool]:
    """The same values, and whether they are one object and some remarks."""
    first, objects = [], 0
    for found in islice(values, _MOST_REMARKS):
        first.append(found)
        objects += type(found[1]) is dict
        if objects > 1:
            break
    return chain(first, values), objects == 1 and len(first) < _MOST_REMARKS


def _may_open(key: str, value: Fields) -> bool:
    return bool(_QUOTED_EVENT.fullmatch(key)) or holds_frame(key, value)


def _opened(key: str, value: Fields) -> str | Fields:
    """The fields in a member that is a string, if it is JSON or a frame."""
    text: str = value[key]
    if text.startswith('{"'):
        with suppress(ValueError):
            return dict(json.loads(text))
    return (holds_frame(key, value) and frame_headers(text, value)) or text


def _device_fields(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if names_device(name)}


def _place(name: str, path: str) -> Fields:
    """A topic, or the key of a list, may be all that tells devices or directions apart."""
    if not path:
        return {}
    return {name: path.strip("/")} | ({"direction": "down"} if _DOWNWARD.search(path) else {})
