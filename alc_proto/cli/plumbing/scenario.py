"""The options and wording that `alc simulate` and `alc plan` share."""

import os
from typing import Any

from alc_proto.airtime.models import parse_airtime
from alc_proto.airtime.regions import find_region
from alc_proto.channels import Channel, parse_channel
from alc_proto.channels.trace import Trace
from alc_proto.cli.plumbing import options
from alc_proto.cli.plumbing.options import Settings
from alc_proto.cli.plumbing.worth import finite
from alc_proto.config import SenderConfig
from alc_proto.errors import ConfigError
from alc_proto.sim.scenario import Tally
from alc_proto.units import parse_share

LINK = options.group(
    "Link",
    channel=(str, "MODEL", "Losses: bernoulli:0.3, ge:0.2,0.6, lora:nodes=100, or a log as trace:FILE."),
    frp=(str, "SHARE", "The chance that feedback gets through, as in 0.5 (default 1)."),
    feedback_channel=(str, "MODEL", "Feedback also suffers these losses, as in ge:0.2,0.6 (default none)."),
    feedback_delay=(int, "PACKETS", "Sent between a packet and its feedback, as in 4 (default 0)."),
    feedback_rides=(
        bool,
        None,
        "Feedback waits for the next packet that arrives, as a slow LoRaWAN answer does (default no).",
    ),
    seed=(int, "N", "Chooses the losses, which are the same for every scheme, as in 1 (default 0)."),
)


def take_link(settings: Settings) -> dict[str, Any]:
    """Remove the options that describe the link, and return them as fields of a Scenario."""
    link = {name: settings.pop(name) for name in (*LINK, *options.BUDGET) if name in settings}
    if "channel" not in link:
        raise ConfigError("give the link's losses, as in --channel bernoulli:0.3 or --channel trace:FILE")
    for name, parse in (
        ("channel", _channel),
        ("feedback_channel", _channel),
        ("frp", parse_share),
        ("feedback_budget", parse_share),
    ):
        if name in link:
            try:
                link[name] = parse(link[name])
            except ConfigError as error:
                raise ConfigError(f"--{name.replace('_', '-')}: {error}") from None
    return link


def _channel(spec: str) -> Channel:
    return parse_channel(f"trace:{spec}" if os.path.isfile(spec) else spec)


def dfr_fields(tally: Tally) -> dict[str, Any]:
    low, high = tally.dfr_interval
    counts = {"messages": tally.messages, "failed": len(tally.failures)}
    return counts | {"dfr": tally.dfr, "dfr_low": low, "dfr_high": high, "bound": tally.bound}


def symbol_fields(tally: Tally) -> dict[str, Any]:
    return {"symbols_per_packet": tally.symbols_per_packet, "least_symbols": finite(tally.least_symbols)}


def take_caution(config: SenderConfig) -> tuple[SenderConfig, str | None]:
    """The region's caution, to say once, and a config with the same limits on which no core logs it."""
    if not (config.region and config.airtime) or config.duty_cycle:
        return config, None
    region = find_region(config.region, parse_airtime(config.airtime))
    if not region.caution:
        return config, None
    limits = {"duty_cycle": region.duty_cycle, "dwell": config.dwell or region.dwell}
    return config.model_copy(update={"region": None, **limits}), region.caution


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
