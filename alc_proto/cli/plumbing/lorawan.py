"""What `alc receive` makes of its options behind a LoRaWAN server, and what it says at the start."""

from collections.abc import Iterator, Sequence

from alc_proto.cli.plumbing.options import Settings
from alc_proto.cli.plumbing.runtime import say
from alc_proto.core.lorawan.application import Application
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.errors import ConfigError
from alc_proto.links.lorawan.link import LorawanLink
from alc_proto.links.lorawan.url import Server
from alc_proto.units import Rate, as_typed

_COMPACT_ONLY = ("scheme", "window", "interval", "receiver_id", "idle_timeout")


def with_profile(settings: Settings, urls: Sequence[str]) -> Settings:
    """A symbol size implies the compact profile."""
    if not settings.get("compact", "symbol_size" in settings):
        unused = [f"--{name.replace('_', '-')}" for name in _COMPACT_ONLY if name in settings]
        if unused and not any("symbol-size=" in url for url in urls):
            say(f"records need no {' or '.join(unused)}; for the compact profile, give --symbol-size")
        return settings
    needed = {"symbol_size": "--symbol-size", "interval": "--interval"}
    if missing := [flag for name, flag in needed.items() if name not in settings]:
        raise ConfigError(
            f"the compact profile needs the devices' {' and '.join(missing)}, "
            "as in --symbol-size 4 --interval 10min; records need neither"
        )
    return settings | {"compact": True}


def opening_lines(core: FleetCore, link: LorawanLink) -> list[str]:
    """Each is there once, however many applications it holds for."""
    has_state_file = core.config.state_file is not None
    lines = [_of_budget(core.budget, has_state_file)]
    for server, application in zip(link.servers, core.applications, strict=True):
        lines += _of_downtime(server, application, link.session_id(server), has_state_file)
    patience = as_typed(core.config.warn_after)
    return [
        *dict.fromkeys(lines),
        f"a line follows at the first frame, or a warning if none comes in {patience}",
    ]


def _of_budget(budget: float | Rate, has_state_file: bool) -> str:
    if not budget:
        return "feedback budget: none, so no downlink is sent"
    if not isinstance(budget, Rate):
        return f"feedback budget: downlinks for {100 * budget:g}% of each device's uplinks"
    unsaved = "" if has_state_file else "; without --state-file, each starts with nothing saved up"
    return f"feedback budget: {budget} for each device{unsaved}"


def _of_downtime(
    server: Server, application: Application, session_id: str | None, has_state_file: bool
) -> Iterator[str]:
    """What becomes of the uplinks that come while this receiver is not running, for each profile in use."""
    for config in application.ports.values():
        if config.compact and session_id is not None:
            yield (
                f"while this receiver is down, the broker keeps events for the client id {session_id!r} "
                "if ChirpStack publishes them with qos=1; Mosquitto keeps 1,000 by default"
            )
        elif config.compact:
            why = "give --state-file, and set qos=1 in ChirpStack, to have the broker keep them"
            why = "The Things Stack keeps none for it" if server.dialect.has_own_broker else why
            yield f"warning: uplinks are lost while this receiver is down: {why}"
        elif has_state_file:
            kept = (
                f", unless the broker has kept their events for the client id {session_id!r}"
                if session_id
                else ""
            )
            yield f"devices are asked again for records that come while this receiver is down{kept}"
        else:
            yield (
                "warning: without --state-file, a restart of this receiver loses readings, "
                "and may repeat some"
            )
