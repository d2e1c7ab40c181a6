"""A plan's choice as a header for the C sender."""

from alc_proto.airtime.models import is_lorawan
from alc_proto.cli.plumbing.options import Settings
from alc_proto.config import SenderConfig
from alc_proto.errors import ConfigError


def settle_firmware(settings: Settings, size: int) -> None:
    """Set the one profile and scheme that the C sender has."""
    if "key_file" in settings:
        raise ConfigError("the C sender has no key: leave out --key-file, or --header")
    if not settings.setdefault("compact", True):
        raise ConfigError("the C sender has only the compact profile: give --compact, or leave out --header")
    if settings.setdefault("scheme", "adaptive").strip().lower() != "adaptive":
        raise ConfigError("the C sender has only the adaptive scheme: leave out --scheme, or --header")
    if not size:
        raise ConfigError("the C sender takes no empty readings: give a --size of 1 or more")


def header_text(config: SenderConfig) -> str:
    assert config.interval is not None
    link = "ALC_LORAWAN" if is_lorawan(config.airtime) else "ALC_RAW_RADIO"
    settings = f"{link}, ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE, ALC_PLAN_B, {round(config.worth)}UL"
    return f"""\
/* From alc plan. The receiver must have the same window, reading size and interval. */
#ifndef ALC_PLAN_H
#define ALC_PLAN_H

#define ALC_PLAN_WINDOW {config.window}
#define ALC_PLAN_READING_SIZE {config.symbol_size}
#define ALC_PLAN_B {config.b}
#define ALC_PLAN_INTERVAL_MS {round(1000 * config.interval)}UL
#define ALC_PLAN_SETTINGS {{{settings}}}

#endif
"""
