"""Options that are made from the fields of a configuration, and those that several commands share."""

import inspect
import os
import re
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from pydantic import BaseModel, ValidationError

from alc_proto.cli.plumbing.config_file import load_defaults
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.config import ProxyConfig, ReceiverConfig, SenderConfig
from alc_proto.config_values import notation_of
from alc_proto.errors import ConfigError
from alc_proto.units import as_typed, parse_share

Settings = dict[str, Any]
Options = dict[str, Any]
"""For `with_options`: each option's annotation, by the name that it has in `Settings`."""

_SOURCES = ("DEFAULT_MAP", "ENVIRONMENT", "COMMANDLINE")  # each overrides those before it


def option(
    flag: str,
    metavar: str | None,
    text: str,
    group: Group = Group.COMMON,
    *,
    has_variable: bool = True,
    **more: Any,
) -> Any:
    """An option that a variable such as ALC_DUTY_CYCLE can set too. `more` goes to typer."""
    variable = "ALC_" + flag.partition("/")[0].lstrip("-").replace("-", "_").upper()
    envvar = variable if has_variable else None
    return typer.Option(
        flag, metavar=metavar, help=text, envvar=envvar, show_envvar=False, rich_help_panel=group, **more
    )


def field_option(
    model: type[BaseModel], name: str, group: Group, default: str | None = None, *, has_variable: bool = True
) -> Any:
    """The option for a field, with its description and notation, and its default unless `default` is given.

    The default is only shown. The model applies it, since some fields behave differently while unset.
    """
    field = model.model_fields[name]
    notation = notation_of(field)
    text = re.sub(
        r"`(\w+)`",
        lambda quoted: f"`{_flag(quoted[1])}`" if quoted[1] in model.model_fields else quoted[0],
        (field.description or "").partition("\n\n")[0],
    )
    shown = _as_default(field.default, notation.name) if default is None else default
    flags = _flags(name, notation.written_as)
    return option(flags, notation.name, text, group, has_variable=has_variable, show_default=shown)


def fields(group: Group, model: type[BaseModel], *names: str, **defaults: str) -> Options:
    """The options for these fields, under one heading of the help.

    A field that is given as a keyword has a default of the command's own, or with "" has none.
    """
    return {
        name: Annotated[
            notation_of(model.model_fields[name]).written_as | None,
            field_option(model, name, group, defaults.get(name)),
        ]
        for name in (*names, *defaults)
    }


def plain(group: Group, name: str, kind: type, metavar: str | None, text: str, **more: Any) -> Options:
    """A setting that is no field, or that means something else to this command than to the field's model."""
    return {name: Annotated[kind | None, option(_flags(name, kind), metavar, text, group, **more)]}


def _flag(name: str) -> str:
    return "-b" if name == "b" else "--" + name.replace("_", "-")


def _flags(name: str, kind: type) -> str:
    """A switch has an opposite, with which the command line can override a config file."""
    opposite = "ordered" if name == "unordered" else f"no_{name}"
    return f"{_flag(name)}/{_flag(opposite)}" if kind is bool else _flag(name)


def _as_default(value: object, notation: str) -> str:
    if isinstance(value, float):
        return as_typed(value) if value and notation == "TIME" else f"{value:g}"
    return "" if value is None or value is False else str(value)


def _one_to_a_line(context: typer.Context, parameter: typer.CallbackParam, values: list[str]) -> list[str]:
    """A variable would be split at every space, and a header or a profile's name may hold one."""
    source = context.get_parameter_source(str(parameter.name))
    if source is None or source.name != "ENVIRONMENT":
        return values
    return [line for line in os.environ[str(parameter.envvar)].splitlines() if line.strip()]


def repeatable(flag: str, metavar: str, text: str, group: Group) -> Any:
    """An option that may be given several times. Its variable has one value on each line."""
    return option(flag, metavar, text, group, callback=_one_to_a_line)


def argument(metavar: str, text: str) -> Any:
    """An argument that the environment can set too."""
    return typer.Argument(metavar=metavar, help=text, envvar="ALC_" + metavar.rstrip("."), show_envvar=False)


CODING = fields(Group.CODING, SenderConfig, "scheme", "b", "worth", "window")
KEYS = fields(Group.PACKETS, SenderConfig, "key_file", "tag_size")
MTU = fields(Group.PACKETS, SenderConfig, "mtu")
COMPACT = fields(Group.COMPACT, SenderConfig, "compact", "symbol_size")
AIRTIME = fields(
    Group.RADIO, SenderConfig, "airtime", "link_overhead", "region", "duty_cycle", "duty_period", "dwell"
)
STATE = fields(Group.RUNNING, SenderConfig, "state_file", "trust_clock", "wait")
BUDGET = fields(Group.FEEDBACK, ReceiverConfig, "feedback_budget")
IMPAIRMENTS = fields(Group.LINK, ProxyConfig, "delay", "jitter", "duplicate", "reorder")

Codecs = Annotated[
    list[str] | None,
    repeatable(
        "--codec",
        "[NAME=]FILE",
        "Decode LoRaWAN readings with this JavaScript codec, such as `sensor.js`. Repeat it with a NAME "
        "for each device, device profile or application that has a codec of its own.",
        Group.LORAWAN,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Dashboard = Annotated[bool, option("--dashboard", None, "Show a live dashboard in the terminal, on stderr.")]
Metrics = Annotated[
    str | None,
    option(
        "--metrics",
        "HOST:PORT",
        "Serve Prometheus metrics at this address, such as `127.0.0.1:9400`.",
        Group.RUNNING,
    ),
]

_CONFIG = Annotated[
    str | None,
    option(
        "--config",
        "FILE",
        "Read options from this TOML file. Variables such as `ALC_WINDOW` override the file, and flags "
        "override both.",
        Group.OTHER,
        is_eager=True,
        callback=load_defaults,
    ),
]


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


def with_options(*sets: Options) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add `--config` and these options to a command, which gets those that were given as `settings`.

    The first mention of a name counts, so a command can list as common an option that a shared set also has.
    A command that has a parameter `context` gets typer's.
    """
    added: Options = {"config": _CONFIG}
    for options in sets:
        added |= {name: kind for name, kind in options.items() if name not in added}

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
