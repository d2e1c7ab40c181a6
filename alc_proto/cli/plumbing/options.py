"""Options that several commands share. Each is a configuration field, and also comes from ALC_NAME."""

import inspect
import os
import re
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from alc_proto.cli.plumbing.config_file import load_defaults
from alc_proto.config import DEFAULT_WORTH
from alc_proto.errors import ConfigError
from alc_proto.units import parse_share

Settings = dict[str, Any]
Group = dict[str, Any]

_SOURCES = ("DEFAULT_MAP", "ENVIRONMENT", "COMMANDLINE")  # each overrides those before it


def option(flag: str, metavar: str | None, text: str, *others: str, panel: str | None = None) -> Any:
    """An option that the environment can set too. Help texts state the default themselves."""
    variable = "ALC_" + flag.partition("/")[0].lstrip("-").replace("-", "_").upper()
    return typer.Option(
        flag, *others, metavar=metavar, help=text, envvar=variable,
        show_envvar=False, show_default=False, rich_help_panel=panel,
    )  # fmt: skip


def _one_to_a_line(context: typer.Context, parameter: typer.CallbackParam, values: list[str]) -> list[str]:
    """A variable would be split at every space, and a header or a profile's name may hold one."""
    source = context.get_parameter_source(str(parameter.name))
    if source is None or source.name != "ENVIRONMENT":
        return values
    return [line for line in os.environ[str(parameter.envvar)].splitlines() if line.strip()]


def repeatable(flag: str, metavar: str, text: str) -> Any:
    """An option that may be given several times. Its variable has one value on each line."""
    built = option(flag, metavar, text)
    built.callback = _one_to_a_line
    return built


def argument(metavar: str, text: str) -> Any:
    """An argument that the environment can set too."""
    return typer.Argument(metavar=metavar, help=text, envvar="ALC_" + metavar.rstrip("."), show_envvar=False)


def _flag(name: str) -> str:
    return "-b" if name == "b" else "--" + name.replace("_", "-")


def group(panel: str, **options: tuple[type, str | None, str]) -> Group:
    """Options named after their fields, each given as (type, metavar, help)."""
    built = {}
    for name, (kind, metavar, text) in options.items():
        flag = f"{_flag(name)}/{_flag(f'no_{name}')}" if kind is bool else _flag(name)
        built[name] = Annotated[kind | None, option(flag, metavar, text, panel=panel)]
    return built


def pick(options: Group, *names: str) -> Group:
    return {name: options[name] for name in names}


CODING = group(
    "Coding",
    scheme=(str, "NAME", "adaptive (default), selective, windowed, repetition, blind or none."),
    b=(int, "N", "The most symbols in a packet, the new message included: 1 to 16 (default 3)."),
    worth=(
        float,
        "N",
        "The most repair symbols that saving one message is worth: lower saves airtime, higher saves "
        f"messages, and inf puts no price on repairs (default {DEFAULT_WORTH:g}). For adaptive alone.",
    ),
    window=(
        int,
        "N",
        "How many messages a repair can cover: 1 to 256 (default 16, which grows if there is no interval). "
        "Set without an interval, it also limits the messages in flight.",
    ),
)
TIMING = group(
    "Timing",
    interval=(str, "TIME", "One packet a tick of this length, as in 250ms or 10min. One-way links need it."),
    deadline=(
        str,
        "TIME",
        "When a message expires, as in 2s (default window × interval, or 5s without one). "
        "It runs from the message's turn to go, or with --live from its arrival.",
    ),
    tail=(
        int,
        "N",
        "The most repair-only packets in a row while nothing is confirmed, and resends of one message "
        "(default 32).",
    ),
)
PROFILE = group(
    "Wire",
    mtu=(int, "BYTES", "The largest packet (default 1200). A receiver needs at least its senders' value."),
    compact=(
        bool,
        None,
        "3-byte headers for radios. Both ends need equal --symbol-size, --interval, --scheme and --window.",
    ),
    symbol_size=(int, "BYTES", "The exact length of each message with --compact, as in 4."),
)
KEYS = group(
    "Wire",
    key_file=(str, "FILE", "Encrypt and authenticate with a key from 'alc keygen', as in alc.key."),
    tag_size=(int, "BYTES", "Authentication tag: 4, 6, … 16 (default 8), the same at both ends."),
)
AIRTIME = group(
    "Airtime",
    airtime=(
        str,
        "MODEL",
        "Time on air, as in bitrate:9600 (bits a second), lora:sf=10,bw=125 (kHz), or lorawan:eu868,sf=10, "
        "with that region's limits. On a shared channel, a packet waits for the last one's answer.",
    ),
    link_overhead=(int, "BYTES", "What the link adds to each packet, as in 1 for an RNode (default 0)."),
    region=(str, "NAME", "Preset limits: eu868, us915, ttn, or an EU sub-band such as eu869.4-869.65."),
    duty_cycle=(str, "SHARE", "The share of any period that this end may transmit, as in 1%."),
    duty_period=(str, "TIME", "The sliding period of the duty cycle, as in 10min (default 1h)."),
    dwell=(str, "TIME", "The longest that one packet may be on the air, as in 400ms."),
)
STATE = group(
    "Airtime",
    state_file=(str, "FILE", "Keeps spent airtime and the compact counter across restarts, as in alc.state."),
    trust_clock=(
        bool,
        None,
        "The clock is right at each start, so spent airtime also ages while the machine is off (default no).",
    ),
)
CHANNEL = group(
    "Link",
    channel=(
        str,
        "MODEL",
        "Losses: bernoulli:0.3, ge:0.2,0.6 (to bad, to good), trace:FILE or lora:nodes=100.",
    ),
    frp=(str, "SHARE", "The chance that feedback gets through, as in 0.5."),
    seed=(int, "N", "Makes the losses repeatable, as in 1."),
)
PATH = group(
    "Link",
    loss=(str, "SHARE", "Independent losses, as in 30%. It is short for --channel bernoulli:30%."),
    feedback_channel=(
        str,
        "MODEL",
        "Feedback also suffers these losses, as in ge:0.2,0.6, or same for the model of the way out "
        "(default none).",
    ),
    rate=(
        str,
        "RATE",
        "The capacity of the way out, as in 128kbit/s or 8kB/s; with changes, as in 1Mbit/s,0@4s,1Mbit/s@5s; "
        "or recorded, as mahimahi:FILE (default no limit).",
    ),
    queue=(
        str,
        "TIME|SIZE",
        "What may wait for --rate before datagrams are dropped, as in 2s or 30kB "
        "(default 250ms, but at least 3kB).",
    ),
    outage=(
        str,
        "START+LENGTH",
        "Nothing passes either way, as in 10s+5s, or 10s+5s,every=60s to repeat it (default none).",
    ),
    max_datagram=(int, "BYTES", "Larger datagrams vanish, as in 548 (default no limit)."),
)
IMPAIRMENTS = group(
    "Link",
    delay=(str, "TIME", "Added in each direction, as in 20ms (default 0)."),
    jitter=(str, "TIME", "How far the delay varies, as in 5ms (default 0)."),
    duplicate=(str, "SHARE", "The chance that a datagram is passed twice, as in 1% (default 0)."),
    reorder=(str, "SHARE", "The chance that a datagram is overtaken, as in 1% (default 0)."),
)
BUDGET = group(
    "Feedback",
    feedback_budget=(
        str,
        "SHARE|RATE",
        "Answer only when it matters most: a share of packets, as in 7%, or a rate for each sender, "
        "as in 10/d (default all, but 10/d on LoRaWAN).",
    ),
)
WAIT = group(
    "Start",
    wait=(
        str,
        "TIME",
        "Wait for a name, broker, modem or local address that is not there yet, as in 2min, or forever "
        "(default 0).",
    ),
)

Codecs = Annotated[
    list[str] | None,
    repeatable(
        "--codec",
        "[NAME=]FILE",
        "On LoRaWAN, decode readings with this JavaScript codec, as in sensor.js. Repeat it with a NAME "
        "for each device, profile or application that has its own.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
Dashboard = Annotated[bool, option("--dashboard", None, "Show the live dashboard on stderr.")]
Metrics = Annotated[
    str | None, option("--metrics", "HOST:PORT", "Serve Prometheus metrics, as in 127.0.0.1:9400.")
]

_CONFIG = Annotated[
    str | None,
    typer.Option(
        "--config", metavar="FILE", envvar="ALC_CONFIG", show_envvar=False,
        is_eager=True, callback=load_defaults,
        help="Options in TOML, as in alc.toml. Variables such as ALC_WINDOW override it, and flags both.",
    ),
]  # fmt: skip


def is_from_file(context: Any, name: str) -> bool:
    """Whether it was the config file that set this option."""
    return getattr(context.get_parameter_source(name), "name", None) == "DEFAULT_MAP"


def is_from_environment(context: Any, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", None) == "ENVIRONMENT"


def origin(context: Any, name: str | None) -> str:
    """Words to add to an error about an option's value, if it was not on the command line."""
    source = getattr(context.get_parameter_source(name), "name", None)
    if source == "ENVIRONMENT":
        return f" (set by {next(p.envvar for p in context.command.params if p.name == name)})"
    return f" (set in {context.params.get('config')})" if source == "DEFAULT_MAP" else ""


def settle_loss(settings: Settings, context: Any) -> None:
    """Turn --loss into --channel. They are one setting, so a flag for either overrides a file's other."""
    if "loss" not in settings:
        return
    loss = settings.pop("loss")
    if "channel" in settings:
        of_loss, of_channel = (
            _SOURCES.index(context.get_parameter_source(name).name) for name in ("loss", "channel")
        )
        if of_loss == of_channel:
            raise ConfigError(f"give --loss or --channel, not both{origin(context, 'loss')}")
        if of_loss < of_channel:
            return
    try:
        parse_share(loss)
    except ConfigError as error:
        raise ConfigError(f"--loss: {error}{origin(context, 'loss')}") from None
    settings["channel"] = f"bernoulli:{loss}"


def plainly(problem: str) -> str:
    """One of pydantic's messages without its jargon."""
    problem = problem.removeprefix("Value error, ").replace("Input should", "it should")
    return re.sub(", unable to parse string as an? \\w+", "", problem).replace(
        "valid integer", "whole number"
    )


def explain(error: ValidationError, context: typer.Context | None = None) -> str:
    """A configuration's first fault, in terms of its flag."""
    first = error.errors(include_input=False)[0]
    problem = plainly(first["msg"])
    if not first["loc"]:
        return problem
    name = str(first["loc"][0])
    return f"{_flag(name)}: {problem}{origin(context, name) if context else ''}"


def with_options(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add `--config` and groups of options to a command, which gets those that were given as `settings`.

    A command that has a parameter `context` gets typer's.
    """
    added = {"config": _CONFIG} | {name: kind for options in groups for name, kind in options.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters = inspect.signature(command).parameters

        @wraps(command)
        def run(context: typer.Context, **arguments: Any) -> None:
            given = {name: value for name in added if (value := arguments.pop(name)) is not None}
            given.pop("config", None)
            if "context" in parameters:
                arguments["context"] = context
            try:
                command(**arguments, settings=given)
            except ValidationError as error:
                raise ConfigError(explain(error, context)) from None

        own = [p for p in parameters.values() if p.name not in ("settings", "context")]
        extra = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
        extra += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in added.items()
        ]
        run.__dict__["__signature__"] = inspect.Signature([*own, *extra])
        run.__annotations__ = {p.name: p.annotation for p in (*own, *extra)}
        return run

    return decorate
