"""Which of a config file's tables a command takes, and what it must say about the settings that it leaves.

`send`, `receive` and `proxy` each play one part, and take their own table. A tunnel's two commands also share
`[tunnel]`. The other commands *rehearse* a whole link, so the tables of its parts apply to them too.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from alc_proto.config import ProxyConfig, ReceiverConfig, SenderConfig

Table = dict[str, str | list[str]]

_PARTS = ("proxy", "receive", "send")
_BORROWED = {"simulate": _PARTS, "plan": (*_PARTS, "simulate"), "demo": ()}
"""For each rehearsal, the tables under its own, the weakest first. A demo is short, whatever the ends do."""
_NOT_BORROWED = {"plan": {"scheme", "messages", "json"}}
_PLANNED = {"scheme", "b", "window", "worth"}
_CONTINUOUS = {"rate", "outage", "max-datagram"}
"""With one of these, or a delay, `simulate` runs in continuous time, which `plan` cannot."""
_LOSSES = {"loss", "channel"}
"""Two ways to write one setting."""

_HOUSEKEEPING = {
    "state_file",
    "trust_clock",
    "receiver_id",
    "auto_confirm",
    "queue_size",
    "max_senders",
    "max_queued",
    "idle_timeout",
    "wait",
    "only_recovered",
    "warn_after",
}
_SHAPING = {
    name.replace("_", "-")
    for config in (SenderConfig, ReceiverConfig, ProxyConfig)
    for name in config.model_fields
    if name not in _HOUSEKEEPING
}
"""The keys that can change what a link delivers, or what that costs."""


@dataclass(frozen=True)
class Selection:
    values: Table
    remarks: list[str]
    """Each follows the file's name."""


def select(command: str, options: set[str], top: Table, tables: dict[str, Table]) -> Selection:
    """The values for `options`, which are those that `command` has."""
    borrowed: Table = {}
    for name in _BORROWED.get(command, ()):
        borrowed = _overridden(borrowed, _lent(name, tables))
    if "size" in options and "symbol-size" not in options:
        top, borrowed = _with_size(top), _with_size(borrowed)
    refused = _NOT_BORROWED.get(command, set())
    own = tables.get(command.partition(".")[0], {}) | tables.get(command, {})
    borrowed = {key: value for key, value in borrowed.items() if key not in refused}
    merged = _overridden(_overridden(top, borrowed), own)
    if command == "simulate" and "delay" not in own and not merged.keys() & _CONTINUOUS:
        merged.pop("delay", None)  # the proxy's delay alone does not turn ticks into continuous time
    if command == "plan" and "outage" not in own and "+" in merged.get("outage", ""):
        options = options - {"outage"}  # one with a start is for continuous time; a plan's is a length
    values = {key: value for key, value in merged.items() if key in options}

    if not values and any(table.keys() & options for table in tables.values()):
        typed = command.replace(".", " ")
        return Selection(
            values, [f"sets nothing for alc {typed}: put its options at the top, or in [{command}]"]
        )
    if command not in _BORROWED:
        return Selection(values, [])
    return Selection(values, _remarks(command, values, top, tables))


def _overridden(weaker: Table, stronger: Table) -> Table:
    replaced = _LOSSES if stronger.keys() & _LOSSES else set()
    return {key: value for key, value in weaker.items() if key not in replaced} | stronger


def _lent(name: str, tables: dict[str, Table]) -> Table:
    """A rehearsal gives both ends the sender's settings, so a receiver's must not pass for those."""
    table = tables.get(name, {})
    if name == "receive" and "send" in tables:
        return {key: value for key, value in table.items() if key == "feedback-budget"}
    return table


def _with_size(table: Table) -> Table:
    """In the compact profile a symbol is a message."""
    return {"size": table["symbol-size"]} | table if "symbol-size" in table else table


def _remarks(command: str, values: Table, top: Table, tables: dict[str, Table]) -> list[str]:
    parts = [tables.get(name, {}) for name in _PARTS]
    left = {key for table in (top, *parts) for key in table} & _SHAPING - values.keys()
    if values.keys() & _LOSSES:
        left -= _LOSSES
    remarks = []
    if command == "plan":
        left |= tables.get("simulate", {}).keys() & {*_CONTINUOUS, "queue", "delay", "message-rate"}
        left -= values.keys()
        if chosen := left & _PLANNED:
            remarks.append(f"sets {_listed(chosen)}, which alc plan chooses afresh")
        left -= _PLANNED | {"symbol-size"}
    if left:
        remarks.append(f"sets {_listed(left)}, which alc {command} leaves out")
    if _BORROWED[command]:
        receiver = tables.get("receive", {})
        differing = {key for key in receiver if values.get(key, receiver[key]) != receiver[key]}
        if differing := differing - tables.get(command, {}).keys():
            remarks.append(
                f"has a different {_listed(differing)} at each end; alc {command} gives both the sender's"
            )
    return remarks


def _listed(keys: Iterable[str]) -> str:
    return ", ".join(sorted(keys))
