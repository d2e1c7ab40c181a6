"""`alc airtime`: a packet's time on air, and how often a duty cycle allows it."""

import json
import math
from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from alc_proto.airtime.bands import FRAME_OVERHEAD
from alc_proto.airtime.limits import check_overhead, lorawan_hint
from alc_proto.airtime.models import AirtimeModel, Bitrate, Lorawan, parse_airtime, parse_lora
from alc_proto.airtime.regions import Region, region_of
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Json, field_option
from alc_proto.config import SenderConfig
from alc_proto.errors import ConfigError
from alc_proto.units import format_duration, parse_duration, parse_share

_LARGEST_DATAGRAM = 65535

_field = partial(field_option, SenderConfig, has_variable=False)
_lora = partial(typer.Option, rich_help_panel=Group.LORA)


def airtime(
    context: typer.Context,
    spec: Annotated[
        str | None,
        typer.Option(
            "--airtime",
            metavar="MODEL",
            help="The radio's data rate as other commands take it, such as `lorawan:eu868,sf=10`. It "
            "replaces `--sf` and the other LoRa options.",
        ),
    ] = None,
    sf: Annotated[
        int | None,
        typer.Option(metavar="N", help="The spreading factor of a plain LoRa radio, from 5 to 12."),
    ] = None,
    nbytes: Annotated[
        int | None,
        typer.Option(
            "--bytes",
            metavar="N",
            help="The size of the packet. On LoRaWAN it is the payload, and defaults to the largest allowed.",
        ),
    ] = None,
    overhead: Annotated[
        int,
        typer.Option(
            "--link-overhead",
            "--overhead",
            metavar="BYTES",
            help=SenderConfig.model_fields["link_overhead"].description,
            rich_help_panel=Group.RADIO,
        ),
    ] = 0,
    bw: Annotated[str, _lora("--bw", "--bandwidth", metavar="KHZ", help="The bandwidth in kHz.")] = "125",
    cr: Annotated[
        str, _lora("--cr", "--coding-rate", metavar="4/N", help="The coding rate, from 4/5 to 4/8.")
    ] = "4/5",
    preamble: Annotated[
        str, _lora(metavar="SYMBOLS", help="The length of the preamble, or `rnode` for an RNode's.")
    ] = "8",
    header: Annotated[
        str, _lora(metavar="KIND", help="The kind of LoRa header: `explicit` or `implicit`.")
    ] = "explicit",
    crc: Annotated[bool, _lora(help="Whether the radio adds its CRC.")] = True,
    ldro: Annotated[
        str, _lora(metavar="MODE", help="Low data rate optimisation: `on`, `off` or `auto`.")
    ] = "auto",
    chip: Annotated[
        str, _lora(metavar="NAME", help="The radio's chip, `sx126x` or `sx127x`. They differ at SF6.")
    ] = "sx126x",
    region: Annotated[str | None, _field("region", Group.COMMON)] = None,
    duty_cycle: Annotated[str | None, _field("duty_cycle", Group.RADIO)] = None,
    duty_period: Annotated[str | None, _field("duty_period", Group.RADIO)] = None,
    as_json: Json = False,
) -> None:
    """Calculate a packet's time on air, and how often it may be sent.

    Example: alc airtime --airtime lorawan:eu868,sf=10 --bytes 4

    Example: alc airtime --sf 10 --bytes 4 --region eu868
    """
    options = {"sf": sf, "bw": bw, "cr": cr, "preamble": preamble, "header": header, "crc": crc}
    model = _model(spec, options | {"ldro": ldro, "chip": chip}, context)
    size = _size(model, nbytes, overhead)
    limits = _limits(region_of(model, region), duty_cycle, duty_period)
    seconds = model.seconds(size)
    if limits.dwell is not None and seconds > limits.dwell:
        raise _too_long(seconds, f"the dwell limit of {format_duration(limits.dwell)}")

    result: dict[str, float] = {"airtime_us": round(seconds * 1e6), "bytes": size}
    lines = [f"{seconds * 1000:.3f} ms on air for {_packet(model, size)}"]
    if isinstance(model, Lorawan):
        up, down = model.max_bytes, model.downlink().max_bytes
        result |= {"bytes": size + FRAME_OVERHEAD, "payload_limit": up, "downlink_payload_limit": down}
        lines.append(f"the payload limit is {up} B, less pending MAC answers; any downlink holds {down} B")
    if limits.duty_cycle is not None:
        allowance = limits.duty_cycle * limits.period
        rule = f"{limits.duty_cycle * 100:.3g}% of {format_duration(limits.period)}"
        packets = math.floor(allowance / seconds)
        if not packets:
            raise _too_long(seconds, f"the {format_duration(allowance)} that is {rule}")
        # Only whole packets fit, and one at each end of a period counts in it: so the next millisecond up.
        interval = (math.floor(limits.period / packets * 1000) + 1) / 1000
        result |= {"packets_per_period": packets, "period_s": limits.period, "min_interval_s": interval}
        lines.append(f"{packets} fit in {rule}: the shortest legal interval is {interval:.3f} s")
    elif limits.dwell is not None:
        lines.append(f"within the dwell limit of {format_duration(limits.dwell)}; no duty cycle applies")
    elif isinstance(model, Lorawan):
        lines.append("no dwell limit or duty cycle applies")
    elif region is not None:
        lines.append("no dwell limit or duty cycle applies at this bandwidth")
    typer.echo(json.dumps(result) if as_json else "\n".join(lines))
    for caution in filter(None, (limits.caution, lorawan_hint(model, overhead, region))):
        typer.echo(f"alc: {caution}", err=True)


def _model(spec: str | None, lora: dict[str, object], context: typer.Context) -> AirtimeModel:
    if spec is None:
        if lora["sf"] is None:
            raise ConfigError("give a spreading factor, as in --sf 10, or --airtime lorawan:eu868,sf=10")
        return parse_lora([(name, str(value)) for name, value in lora.items()])
    for name in lora:
        if getattr(context.get_parameter_source(name), "name", None) == "COMMANDLINE":
            raise ConfigError(f"--airtime is the whole model: leave out --{name}")
    return parse_airtime(spec)


def _size(model: AirtimeModel, nbytes: int | None, overhead: int) -> int:
    """Of the datagram that the model is given."""
    if min(nbytes or 0, overhead) < 0:
        raise ConfigError("--bytes and --link-overhead cannot be negative")
    check_overhead(model, overhead)
    if isinstance(model, Lorawan):
        if nbytes is not None and nbytes > model.max_bytes:
            raise ConfigError(f"{model} carries a payload of {model.max_bytes} bytes: {nbytes} is too many")
        return model.max_bytes if nbytes is None else nbytes
    if nbytes is None:
        raise ConfigError("give the size of the packet, as in --bytes 4")
    size = nbytes + overhead
    if model.max_bytes is not None and size > model.max_bytes:
        raise ConfigError(
            f"a LoRa frame holds {model.max_bytes} bytes, overhead included: {size} is too many"
        )
    if isinstance(model, Bitrate) and not 0 < size <= _LARGEST_DATAGRAM:
        raise ConfigError(f"a packet has 1 to {_LARGEST_DATAGRAM} bytes, overhead included, not {size}")
    return size


def _packet(model: AirtimeModel, size: int) -> str:
    if isinstance(model, Lorawan):
        return f"{size} B and {FRAME_OVERHEAD} B of frame at {model}"
    if isinstance(model, Bitrate):
        return f"{size} B at {model.bits_per_second:g} bit/s"
    return f"{size} B at SF{model.sf}, {model.bw / 1000:g} kHz, CR 4/{model.cr}"


def _limits(limits: Region, duty_cycle: str | None, duty_period: str | None) -> Region:
    if duty_cycle is not None:
        limits = replace(limits, duty_cycle=parse_share(duty_cycle), caution=None)
    if duty_period is not None:
        limits = replace(limits, period=parse_duration(duty_period))
        if limits.duty_cycle is None:
            raise ConfigError("--duty-period means nothing without a duty cycle: add --duty-cycle")
        if limits.period > 1e9:
            raise ConfigError(f"a duty period of {duty_period} is too long: give one such as 1h")
    return limits


def _too_long(seconds: float, limit: str) -> ConfigError:
    return ConfigError(
        f"the packet takes {seconds * 1000:.3f} ms, more than {limit}: send fewer bytes or use a faster rate"
    )
