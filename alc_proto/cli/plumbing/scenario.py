"""The options and wording that `alc simulate` and `alc plan` share."""

import os
from pathlib import Path
from typing import Any

import typer

from alc_proto.airtime.limits import limits_of
from alc_proto.airtime.models import Lorawan, parse_airtime
from alc_proto.airtime.regions import region_of
from alc_proto.channels import Channel, parse_channel, parse_feedback_channel
from alc_proto.channels.trace import Trace
from alc_proto.cli.plumbing import options
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Settings, fields, plain
from alc_proto.cli.plumbing.worth import finite
from alc_proto.config import ProxyConfig, SenderConfig
from alc_proto.config_values import KEY_BYTES
from alc_proto.errors import ConfigError
from alc_proto.sim.scenario import Tally
from alc_proto.textfile import read_text
from alc_proto.units import Rate, parse_budget, parse_share
from alc_proto.wire.keyfile import parse_keys

LINK = (
    fields(Group.COMMON, ProxyConfig, channel="")
    | fields(Group.LINK, ProxyConfig, "loss", "feedback_channel", frp="1, or 0.8 for records", seed="0")
    | plain(
        Group.LINK,
        "feedback_delay",
        int,
        "N",
        "How many more packets are sent before the feedback on a packet arrives.",
        show_default="0",
    )
    | plain(
        Group.LINK,
        "feedback_rides",
        bool,
        None,
        "Hold feedback back until the next packet arrives, as happens to a LoRaWAN downlink that misses its "
        "receive window.",
    )
)
COMPACT = plain(
    Group.COMPACT,
    "compact",
    bool,
    None,
    "Use the compact profile, whose 3-byte headers suit slow radios. Every message must then be exactly "
    "`--size` bytes long.",
)


def take_link(settings: Settings, context: typer.Context, needs_losses: bool = True) -> dict[str, Any]:
    """Remove the options that describe the link, and return them as fields of a Scenario."""
    options.settle_loss(settings, context)
    if not needs_losses:
        settings.setdefault("channel", "bernoulli:0")
    link = {name: settings.pop(name) for name in (*LINK, *options.BUDGET) if name in settings}
    if "channel" not in link:
        raise ConfigError("give the link's losses, as in --channel bernoulli:0.3 or --channel trace:FILE")
    for name, parse in (
        ("channel", _channel),
        ("feedback_channel", lambda spec: parse_feedback_channel(spec, link["channel"])),
        ("frp", parse_share),
        ("feedback_budget", parse_budget),
    ):
        if name in link:
            try:
                link[name] = parse(link[name])
            except ConfigError as error:
                raise ConfigError(f"--{name.replace('_', '-')}: {error}") from None
    if "feedback_budget" not in link and "airtime" in settings:
        link["feedback_budget"] = region_of(
            parse_airtime(settings["airtime"]), settings.get("region") or None
        ).feedback
    return link


def settle_lorawan(settings: Settings, size: int) -> Lorawan | None:
    """The LoRaWAN model, if that is the airtime. Without records, it implies the compact profile."""
    model = parse_airtime(settings["airtime"]) if "airtime" in settings else None
    if not isinstance(model, Lorawan):
        return None
    if "key_file" in settings:
        raise ConfigError(
            "LoRaWAN encrypts each frame itself, and its receiver takes no key: leave out --key-file"
        )
    if not settings.setdefault("compact", True):
        raise ConfigError("LoRaWAN carries records or the compact profile: give --compact or --records")
    if not 0 < size <= model.max_bytes:
        raise ConfigError(
            f"{model} carries 1 to {model.max_bytes} bytes, headers included: --size {size} cannot fit"
            + "; with --records a longer reading goes in pieces" * (size > 0)
        )
    return model


def sender_config(settings: Settings) -> SenderConfig:
    """A key file is checked, but only the size of what a key adds matters to a simulation."""
    given = dict(settings)
    if key_file := given.pop("key_file", None):
        parse_keys(read_text(Path(key_file), "key file"), key_file)
        given["key"] = bytes(KEY_BYTES)
    return SenderConfig(**given)


def _channel(spec: str) -> Channel:
    return parse_channel(f"trace:{spec}" if os.path.exists(spec) else spec)


def dfr_fields(tally: Tally) -> dict[str, Any]:
    low, high = tally.dfr_interval
    counts = {"messages": tally.messages, "failed": len(tally.failures)}
    return counts | {"dfr": tally.dfr, "dfr_low": low, "dfr_high": high, "bound": tally.bound}


def symbol_fields(tally: Tally) -> dict[str, Any]:
    return {"symbols_per_packet": tally.symbols_per_packet, "least_symbols": finite(tally.least_symbols)}


def budget_field(budget: float | Rate | None) -> float | str | None:
    """As JSON and TOML hold it."""
    return str(budget) if isinstance(budget, Rate) else budget


def cautions(config: SenderConfig) -> tuple[str, ...]:
    """What a real sender would log at its start. Simulated ones log nothing."""
    return limits_of(config, config.airtime).cautions if config.airtime else ()


def trace_caveat(channel: Channel, messages: int) -> str | None:
    """A replayed log says nothing about losses that it does not hold, however long the run."""
    if not isinstance(channel, Trace) or messages == channel.sent:
        return None
    if messages < channel.sent:
        return f"only the first {messages:,} of the log's {channel.sent:,} packets were replayed"
    return (
        f"the log's {channel.sent:,} packets were repeated, so the limits hold for its losses only; "
        f"for others like them, try --channel {channel.fit()}"
    )
