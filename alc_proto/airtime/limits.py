"""What an end's airtime options come to: its model, its region, and the options that override them."""

from dataclasses import dataclass, replace
from typing import Protocol

from alc_proto.airtime.bands import BANDS, FRAME_OVERHEAD
from alc_proto.airtime.models import AirtimeModel, Lora, Lorawan, parse_airtime
from alc_proto.airtime.regions import Region, region_of
from alc_proto.errors import ConfigError

_NOT_THE_GATEWAYS = (
    "a duty cycle or dwell has no effect on a LoRaWAN receiver, since the network server keeps the "
    "gateway's: limit its downlinks with --feedback-budget, as in 10/d"
)


class Options(Protocol):
    """The part of a configuration that is read here. Only a receiver's also has a `feedback_budget`."""

    @property
    def link_overhead(self) -> int: ...
    @property
    def region(self) -> str | None: ...
    @property
    def duty_cycle(self) -> float | None: ...
    @property
    def duty_period(self) -> float | None: ...
    @property
    def dwell(self) -> float | None: ...


@dataclass(frozen=True, slots=True)
class Limits:
    model: AirtimeModel
    """Of the frames that this end sends."""
    region: Region
    """As it binds this end."""
    cautions: tuple[str, ...]
    """To be said once, at the start."""


def limits_of(config: Options, airtime: str | AirtimeModel) -> Limits:
    model = parse_airtime(airtime)
    check_overhead(model, config.link_overhead)
    preset = region_of(model, config.region or None)
    is_receiver = hasattr(config, "feedback_budget")
    if is_receiver and isinstance(model, Lorawan):
        is_overruled = config.duty_cycle or config.duty_period or config.dwell
        cautions = (_NOT_THE_GATEWAYS,) if is_overruled else ()
        return Limits(model.downlink(), Region(None, feedback=preset.feedback), cautions)
    if is_receiver and preset.feedback:
        preset = replace(preset, duty_cycle=None)
    region = replace(
        preset,
        duty_cycle=config.duty_cycle or preset.duty_cycle,
        period=config.duty_period or preset.period,
        dwell=config.dwell or preset.dwell,
        caution=None if config.duty_cycle else preset.caution,
    )
    hint = lorawan_hint(model, config.link_overhead, config.region)
    return Limits(model, region, tuple(caution for caution in (region.caution, hint) if caution))


def check_overhead(model: AirtimeModel, overhead: int) -> None:
    if overhead and isinstance(model, Lorawan):
        raise ConfigError(
            f"a lorawan: model counts the frame's {FRAME_OVERHEAD} bytes itself: leave out --link-overhead "
            "(to keep room for MAC answers, lower --mtu)"
        )


def lorawan_hint(model: AirtimeModel, overhead: int, region: str | None) -> str | None:
    """A warning for LoRaWAN that is described as plain LoRa, which knows nothing of its payload limits."""
    if not isinstance(model, Lora) or overhead != FRAME_OVERHEAD:
        return None
    name = (region or "").strip().lower()
    band = name if name in BANDS else "eu868" if name.startswith("eu") else "REGION"
    bandwidth = "" if model.bw == 125_000 else f",bw={model.bw / 1000:g}"
    return (
        f"--link-overhead {FRAME_OVERHEAD} looks like LoRaWAN, whose payload limit a lora: model does not "
        f"keep, so packets may be too long to send: give --airtime lorawan:{band},sf={model.sf}{bandwidth} "
        "in place of both"
    )
