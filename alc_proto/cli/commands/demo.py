"""`alc demo`."""

import asyncio
import json
import os
import secrets
import sys
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from alc_proto.cli.plumbing import options, runtime
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Json, Settings, fields, option, plain, with_options
from alc_proto.cli.plumbing.worth import warn_if_ignored
from alc_proto.config import ProxyConfig, ReceiverConfig, SchemeName, SenderConfig
from alc_proto.errors import AlcError, ConfigError

if TYPE_CHECKING:
    from alc_proto.cli.demo.sensor import Trial
    from alc_proto.cli.demo.vehicle import Scene

_SECONDS = 8.75  # that the messages take, where their number allows
_SLOWEST = 0.175  # seconds a tick: slow enough to follow
_FASTEST = 0.001  # for each scheme that runs
_LONG = 30.0  # seconds: a run that deserves a warning
_ALONE: Settings = {"messages": 50, "channel": "bernoulli:0.3", "frp": 0.5}
_COMPARED: Settings = {"messages": 250, "channel": "bernoulli:0.5", "frp": 0.25}  # so that schemes differ


@with_options(
    fields(Group.COMMON, ProxyConfig, channel=_ALONE["channel"], frp=str(_ALONE["frp"])),
    options.CODING,
    plain(
        Group.TRAFFIC,
        "interval",
        str,
        "TIME",
        "The time from one packet to the next. By default it is `175ms`, or less for many messages.",
    ),
    plain(
        Group.TRAFFIC,
        "messages",
        int,
        "N",
        "How many messages to send.",
        show_default=str(_ALONE["messages"]),
    ),
    options.IMPAIRMENTS,
    fields(Group.LINK, ProxyConfig, seed="random"),
    options.BUDGET,
    options.AIRTIME,
)
def demo(
    context: typer.Context,
    scene: Annotated[
        str,
        option(
            "--scene",
            "NAME",
            "What to show. `sensor` follows one stream of messages packet by packet. `vehicle` compares a "
            "connection with plain UDP, and takes only `--seed` and `--json`.",
        ),
    ] = "sensor",
    compare: Annotated[
        bool,
        option(
            "--compare",
            None,
            "Run all repair schemes side by side on the same losses. The defaults are then {messages} "
            "messages, `--channel {channel}` and `--frp {frp}`.".format_map(_COMPARED),
        ),
    ] = False,
    as_json: Json = False,
    *,
    settings: Settings,
) -> None:
    """Watch messages cross a lossy link on this machine.

    Example: alc demo

    Example: alc demo --scene vehicle

    It runs a sender, a proxy that loses packets, and a receiver, over real sockets. It checks every message
    that is delivered, and the exit status is 1 if one is wrong or repeated.
    """
    settings = {"seed": secrets.randbelow(10_000)} | settings
    if scene == "sensor":
        _sensor(settings, compare, as_json)
    elif scene == "vehicle":
        _refuse_flags(context, ({"compare"} if compare else set()) | settings.keys() - {"seed"})
        _vehicle(settings["seed"], as_json)
    else:
        raise ConfigError(f"--scene: it should be sensor or vehicle{options.origin(context, 'scene')}")


def _refuse_flags(context: typer.Context, names: set[str]) -> None:
    """A config file and the environment also serve other commands, so what they set is ignored."""
    for parameter in context.command.params:
        name = parameter.name
        if name in names and not (
            options.is_from_file(context, name) or options.is_from_environment(context, name)
        ):
            raise ConfigError(
                f"{parameter.opts[0]} does not apply to --scene vehicle, which takes only --seed and --json"
            )


def _vehicle(seed: int, as_json: bool) -> None:
    from alc_proto.cli.demo.vehicle_view import summary

    scene = runtime.run(lambda stop: _run_vehicle(seed, stop))
    _print(json.dumps(scene.result()) if as_json else "\n".join(summary(scene)))
    if faults := scene.faults.total():
        raise AlcError(
            f"{faults} deliveries were wrong, repeated or out of order: this is a bug, please report it"
        )


async def _run_vehicle(seed: int, stop: asyncio.Event) -> "Scene":
    from alc_proto.cli.dashboard.screen import showing
    from alc_proto.cli.demo.vehicle import Scene
    from alc_proto.cli.demo.vehicle_view import VehicleView

    scene = Scene(seed)
    async with showing(VehicleView(scene), stop.set):
        await scene.run(stop)
    return scene


def _sensor(settings: Settings, compare: bool, as_json: bool) -> None:
    from alc_proto.cli.demo.sensor_view import summary

    settings = (_COMPARED if compare else _ALONE) | settings
    messages = settings.pop("messages")
    if messages < 1:
        raise ConfigError("--messages: it should be at least 1")
    fastest = _FASTEST * (len(get_args(SchemeName)) if compare else 1)
    settings.setdefault("interval", min(max(round(_SECONDS / messages, 3), fastest), _SLOWEST))
    sending, link, receiving = configs(settings)
    warn_if_ignored(sending, "worth" in settings and not compare)
    schemes = get_args(SchemeName) if compare else (sending.scheme,)
    if (seconds := messages * (sending.interval or 0.0)) > _LONG:
        runtime.say(f"This takes {seconds:,.0f} s in real time; 'alc simulate' does not wait for the clock.")

    senders = [sending.model_copy(update={"scheme": scheme}) for scheme in schemes]
    trials = runtime.run(lambda stop: _run_sensor(senders, link, receiving, messages, stop))
    results = {trial.config.scheme: trial.result() for trial in trials}
    if as_json:
        report = results[sending.scheme] | {"seed": link.seed} | ({"schemes": results} if compare else {})
        _print(json.dumps(report))
    else:
        lines = summary(trials, settings["seed"])
        on_screen = compare and os.isatty(1) and os.isatty(2) and os.environ.get("TERM") != "dumb"
        _print("\n".join(lines[-1:] if on_screen else lines))
    if faults := sum(result["wrong"] + result["repeated"] for result in results.values()):
        raise AlcError(f"{faults} deliveries were wrong or repeated: this is a bug, please report it")


def configs(settings: Settings) -> tuple[SenderConfig, ProxyConfig, ReceiverConfig]:
    """Each option goes to every part that has it."""

    def given(known: dict[str, Any]) -> Settings:
        return {name: value for name, value in settings.items() if name in known}

    return (
        SenderConfig(**given(SenderConfig.model_fields)),
        ProxyConfig(**given(ProxyConfig.model_fields)),
        ReceiverConfig(**given(ReceiverConfig.model_fields)),
    )


async def _run_sensor(
    senders: list[SenderConfig],
    link: ProxyConfig,
    receiving: ReceiverConfig,
    messages: int,
    stop: asyncio.Event,
) -> list["Trial"]:
    from alc_proto.cli.dashboard.screen import showing
    from alc_proto.cli.demo.sensor import open_trial
    from alc_proto.cli.demo.sensor_view import CompareView, TrialView

    async with AsyncExitStack() as stack:
        trials = [await stack.enter_async_context(open_trial(each, link, receiving)) for each in senders]
        view = (TrialView if len(trials) == 1 else CompareView)(trials, messages)
        async with showing(view, stop.set):
            await asyncio.gather(*[trial.run(messages, stop) for trial in trials])
    return trials


def _print(text: str) -> None:
    """A reader that has left must not change the exit status."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
