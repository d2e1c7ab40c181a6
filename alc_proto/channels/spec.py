"""Channels from the specs that people write."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from alc_proto.channels.lora import LoraChannel
from alc_proto.channels.models import Bernoulli, Channel, GilbertElliott
from alc_proto.channels.trace import Trace
from alc_proto.errors import ConfigError
from alc_proto.logs.options import LogOptions
from alc_proto.logs.reader import read_log
from alc_proto.units import parse_duration, parse_share

_MOST_COMMAS = 16  # in one path


def parse_channel(spec: str) -> Channel:
    """The channel for `bernoulli:LOSS`, `ge:P_GB,P_BG`, `trace:FILE[,...]` or `lora:nodes=N[,...]`."""
    kind, _, arguments = spec.strip().partition(":")
    parse = _KINDS.get(kind.strip().lower())
    if parse is None:
        raise ConfigError(
            f"{spec!r} is not a channel: give bernoulli:LOSS, ge:P_GB,P_BG, trace:FILE or lora:nodes=N"
        )
    try:
        return parse(arguments)
    except ConfigError as error:
        raise ConfigError(f"channel {spec!r}: {error}") from None


def parse_feedback_channel(spec: str, forward: Channel) -> Channel:
    """The channel of the way back: `same` for the model of the way out, or any channel, or a log's path."""
    if spec.strip().lower() == "same":
        return forward
    return parse_channel(f"trace:{spec}" if os.path.exists(spec) else spec)


def check_channel(spec: str) -> None:
    """Refuse what `parse_channel` would, but for a trace's files, which may be yet to be written."""
    kind, _, arguments = spec.partition(":")
    if kind.strip().lower() != "trace" or not arguments.strip():
        parse_channel(spec)


def check_feedback_channel(spec: str) -> None:
    """The same for `parse_feedback_channel`."""
    if spec.strip().lower() != "same" and not os.path.exists(spec):
        check_channel(spec)


def _shares(arguments: str, count: int, usage: str) -> list[float]:
    parts = arguments.split(",")
    if len(parts) != count or not all(parts):
        raise ConfigError(f"write {usage}")
    return [parse_share(part) for part in parts]


def _bernoulli(arguments: str) -> Channel:
    return Bernoulli(*_shares(arguments, 1, "bernoulli:LOSS, as in bernoulli:0.3 or bernoulli:30%"))


def _gilbert_elliott(arguments: str) -> Channel:
    return GilbertElliott(*_shares(arguments, 2, "ge:P_GB,P_BG, as in ge:0.2,0.6"))


def _options(parts: list[str], known: Collection[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    for part in parts:
        name, _, value = part.partition("=")
        name = name.strip().lower().replace("_", "-")
        if name not in known or not value.strip():
            raise ConfigError(f"{part!r} is not NAME=VALUE with one of the names {', '.join(known)}")
        if name in options:
            raise ConfigError(f"{name} is given twice")
        options[name] = value.strip()
    return options


def _number(name: str, text: str, kind: Callable[[str], float]) -> float:
    try:
        return kind(text)
    except ValueError:
        raise ConfigError(f"{name} must be a {'whole ' * (kind is int)}number, not {text!r}") from None


def _lora(arguments: str) -> Channel:
    kinds = {field.name: int if field.type is int else float for field in fields(LoraChannel)}
    options = _options(arguments.split(",") if arguments else [], kinds)
    if "nodes" not in options:
        raise ConfigError("give the number of interferers, as in lora:nodes=100")
    values: dict[str, Any] = {
        name: parse_duration(text) if name == "interval" else _number(name, text, kinds[name])
        for name, text in options.items()
    }
    return LoraChannel(**values)


def _trace(arguments: str) -> Channel:
    paths, parts = _paths(arguments.split(","))
    if not paths:
        raise ConfigError("no such file; write trace:FILE or trace:FILE,device=ID")
    if parts and "=" not in parts[0]:
        raise ConfigError(f"{parts[0]!r} is neither a file nor an option such as device=ID")
    numeric = {field.name.replace("_", "-"): field.type == int | None for field in fields(LogOptions)}
    given = _options(parts, numeric)
    values: dict[str, Any] = {
        name.replace("-", "_"): _number(name, text, int) if numeric[name] else text
        for name, text in given.items()
    }

    def in_spec(advice: re.Match[str]) -> str:
        """A flag of `alc trace` as a spec, which keeps the options that were given."""
        if advice[1]:
            return f"{advice[1]}{advice[2]}="
        kept = "".join(f"{name}={text}," for name, text in given.items() if name != advice[2])
        return f"trace:FILE,{kept}{advice[2]}="

    try:
        return Trace.of_log(read_log(paths, LogOptions(**values)))
    except ConfigError as error:
        problem = str(error).removeprefix(f"{paths[0]}: ")
        raise ConfigError(re.sub(f"(leave out )?--({'|'.join(numeric)}) ", in_spec, problem)) from None


def _paths(parts: list[str]) -> tuple[list[Path], list[str]]:
    """The files and folders that the parts open with, and the rest. A path may hold commas too."""
    paths: list[Path] = []
    start = 0
    while True:
        ends = range(min(len(parts), start + _MOST_COMMAS + 1), start, -1)
        named = ((end, os.path.expanduser(",".join(parts[start:end]))) for end in ends)
        found = next(((end, path) for end, path in named if os.path.exists(path)), None)
        if found is None:
            return paths, parts[start:]
        start = found[0]
        paths.append(Path(found[1]))


_KINDS = {"bernoulli": _bernoulli, "ge": _gilbert_elliott, "lora": _lora, "trace": _trace}
