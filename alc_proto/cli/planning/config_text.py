"""The config file for a plan's choice: a table for each end, and one with which to simulate it again."""

import json
import os
from pathlib import Path

from alc_proto.airtime.models import is_lorawan
from alc_proto.channels import Channel
from alc_proto.channels.trace import Trace
from alc_proto.cli.plumbing.config_file import VERSION
from alc_proto.cli.plumbing.options import Settings
from alc_proto.cli.plumbing.scenario import budget_field
from alc_proto.sim.ladder import Setting
from alc_proto.sim.scenario import DEVICE_LIMITS

Table = dict[str, object]


def config_text(choice: Setting, settings: Settings, out: Path | None) -> str:
    """`settings` are the options that the plan was given, less those of the link."""
    tables = _ends(choice, settings, out.stem if out else "alc") | {"simulate": _link(choice)}
    lines = [
        f"# From alc plan, for messages of {choice.scenario.size} bytes: "
        f"a DFR below {choice.tally.dfr_interval[1]:.2g} on the channel in [simulate].",
        f"version = {VERSION}",
    ]
    for command, table in tables.items():
        lines += ["", f"[{command}]"]
        lines += [
            f"{name.replace('_', '-')} = {json.dumps(value, ensure_ascii=False)}"
            for name, value in table.items()
            if value is not None
        ]
    return "\n".join(lines) + "\n"


def _ends(choice: Setting, settings: Settings, stem: str) -> dict[str, Table]:
    config = choice.scenario.config
    both: Table = {name: value for name, value in settings.items() if name not in ("deadline", "scheme")}
    if "key_file" in both:
        both["key_file"] = os.path.abspath(settings["key_file"])
    coding: Table = {"scheme": config.scheme, "window": config.window}
    if config.compact:
        both |= coding | {"symbol_size": config.symbol_size}
    worth = round(config.worth) if config.scheme == "adaptive" else None
    tables = {
        "send": coding | {"b": config.b, "worth": worth} | both,
        "receive": both | {"feedback_budget": budget_field(choice.scenario.feedback_budget)},
    }
    if is_lorawan(config.airtime):
        tables["receive"] |= dict.fromkeys(DEVICE_LIMITS)
    # Without one, a restart forgets the airtime spent, and a compact sender must first wait out a window.
    if config.compact or config.duty_cycle or config.region:
        for command, table in tables.items():
            table["state_file"] = f"{stem}.{command}.state"
    return tables


def _link(choice: Setting) -> Table:
    """What is at its default is left out."""
    link = choice.scenario
    return {
        "size": link.size,
        "channel": _spec(link.channel),
        "frp": None if link.frp == 1 else link.frp,
        "feedback_channel": link.feedback_channel and _spec(link.feedback_channel),
        "feedback_delay": link.feedback_delay or None,
        "feedback_rides": link.feedback_rides or None,
        "seed": link.seed or None,
        "messages": choice.tally.messages,
    }


def _spec(channel: Channel | str) -> str:
    """A log is named so that it is found from any folder."""
    if isinstance(channel, Trace):
        return "trace:" + os.path.join(os.getcwd(), str(channel).removeprefix("trace:"))
    return str(channel)
