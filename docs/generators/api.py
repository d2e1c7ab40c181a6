"""The Python API: signatures and docstrings from the code, for the names and members that are listed here.

Whatever the page lists is supported for good. So a member is public only once it is added to `MEMBERS`.
"""

import ast
import dataclasses
import inspect
import posixpath
import re
import textwrap
from itertools import pairwise

import alc_proto
from alc_proto import gateway, sim, testing
from generators import table

EXPORTED = {
    name: getattr(module, name) for module in (alc_proto, sim, testing, gateway) for name in module.__all__
}

INTRODUCTION = """\
# Python API

This page lists the whole public interface. Anything else may change in any release, even if its name has
no underscore. Start with the guides to [services](../guides/service.md) and
[connections](../guides/connections.md), and see the [glossary](glossary.md) for terms and
[links](links.md) for URLs.

Import names from `alc_proto` unless their section says otherwise. The library runs on your event loop, and
logs to the `alc_proto` logger. No object is thread-safe: from another thread, use
`asyncio.run_coroutine_threadsafe` or `loop.call_soon_threadsafe`."""

SETTINGS = ["SenderConfig", "ReceiverConfig", "ConnectionConfig", "Lane", "ProxyConfig", "RecordConfig"]

SECTIONS = {
    "Sending": "connect Sender Receipt Outcome",
    "Receiving": "listen Receiver Message",
    "Connections": "dial serve Connection Server",
    "Configuration": "",
    "Counters": "SenderStats ReceiverStats ConnectionStats LaneStats ProxyStats",
    "Links and the proxy": "Link memory_pair Proxy",
    "Cores": "SenderCore ReceiverCore SavedState",
    "LoRaWAN devices": "RecordSender",
    "Simulator": "sweep Scenario Tally",
    "Testing": "run VirtualLoop Network",
    "Forwarding and metrics": "MqttForwarder Collector",
    "Errors": "AlcError ConfigError MessageSizeError LinkError StateError BusyError ClosedError "
    "ConnectionLostError",
}

OPENINGS = {
    "Configuration": "These classes have their fields on the [settings](settings.md) page:\n\n"
    + "\n".join(f"- [`{name}`](settings.md#{name.lower()})" for name in SETTINGS),
    "Counters": "These are dataclasses that change in place. `dataclasses.asdict` takes a snapshot.",
    "Simulator": "Import these from `alc_proto.sim`.",
    "Testing": "Import these from `alc_proto.testing`.",
    "Forwarding and metrics": "Import these from `alc_proto.gateway`, which loads neither typer nor rich. "
    "They need the extras `mqtt` and\n`metrics` respectively, and raise `ConfigError` without them.",
}


def fields(name):
    return " ".join(field.name for field in dataclasses.fields(EXPORTED[name]))


MEMBERS = {
    "Sender": "send offer flush close max_message stats",
    "Receipt": "seq outcome",
    "Outcome": "CONFIRMED UNCONFIRMED",
    "Receiver": "receive confirm close url pending stats",
    "Connection": "send offer receive flush close peer_id last_heard pending closed max_message stats",
    "Server": "close url connections dropped",
    "Link": "open send close mtu errors",
    "Proxy": "__init__ url stats",
    "SenderCore": "__init__ has_room send offer poll receive next_wakeup abandon save "
    "outcomes idle max_message stats",
    "ReceiverCore": "__init__ receive poll next_wakeup confirm save messages stats",
    "RecordSender": "__init__ uplink wants_uplink downlink save backlog config",
    "Scenario": "__init__ config channel frp messages until_failures size seed "
    "feedback_budget feedback_delay feedback_channel feedback_rides",
    "Tally": "delay messages failures dfr dfr_interval bound lost symbols_per_packet least_symbols "
    "bytes_per_packet airtime_per_packet xors_per_packet sender receiver",
    "Network": "__init__ client move server is_down",
    "MqttForwarder": "__init__ forward connected published refused pending",
    "Collector": "__init__",
} | {name: fields(name) for name in ["Message", "SavedState", *SECTIONS["Counters"].split()]}

INTERNAL_PARAMETERS = {
    "SenderCore": {"first", "rng", "slotted"},
    "ReceiverCore": {"slotted"},
    "Scenario": {"min_messages"},
}


def usage(name, function):
    """A call of a function or class, with its defaults and without its annotations."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in {"self", *INTERNAL_PARAMETERS.get(name, ())}
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    if hasattr(function, "__aenter__") or inspect.isasyncgenfunction(inspect.unwrap(function)):
        return f"async with {call}"
    return f"await {call}" if inspect.iscoroutinefunction(function) else call


def attribute_docstring(cls, name):
    """The string below an attribute's assignment. Editors show it, but Python does not keep it."""
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            for statement, following in pairwise(node.body):
                match statement, following:
                    case (
                        ast.Assign(targets=[target, *_]) | ast.AnnAssign(target=target),
                        ast.Expr(value=ast.Constant(value=str(text))),
                    ) if ast.unparse(target) in (name, f"self.{name}"):
                        return inspect.cleandoc(text)
    return None


def docstring(name, member=None):
    """As Markdown, in which a path such as docs/reference/links.md is a link."""
    described = EXPORTED[name] if member is None else getattr(EXPORTED[name], member, None)
    if member is None or inspect.isfunction(described) or isinstance(described, property):
        text = inspect.cleandoc(described.__doc__ or "")
    else:
        text = attribute_docstring(EXPORTED[name], member)
    if not text:
        raise LookupError(f"{name}.{member} has no docstring" if member else f"{name} has no docstring")
    return re.sub(r"\bdocs/([\w/-]+\.\w+)", link, text)


def link(path):
    return f"[{posixpath.basename(path[1])}]({posixpath.relpath('/' + path[1], '/reference')})"


def entry(name):
    """The blocks of Markdown for an exported function or class."""
    exported, members = EXPORTED[name], MEMBERS.get(name, "").split()
    yield f"### `{name}`"
    if inspect.isfunction(exported) or "__init__" in members:
        yield f"**`{usage(name, exported)}`**"
    yield docstring(name)
    attributes = []
    for member in members:
        if not inspect.isfunction(method := getattr(exported, member, None)):
            attributes.append([f"`{member}`", docstring(name, member)])
        elif member != "__init__":
            yield f"- **`{usage(member, method)}`**\n\n" + textwrap.indent(docstring(name, member), "  ")
    if attributes:
        yield table(["Attribute", "Meaning"], attributes)


def pages():
    blocks = [INTRODUCTION]
    for title, names in SECTIONS.items():
        blocks += [f"## {title}", OPENINGS.get(title)]
        blocks += [block for name in names.split() for block in entry(name)]
    return {"reference/api.md": "\n\n".join(filter(None, blocks)) + "\n"}
