"""The options with which `alc plan` and `alc simulate` take records, and the question that they ask."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from itertools import count
from statistics import fmean
from typing import Annotated

import typer

from alc_proto.airtime.models import Lorawan, is_lorawan, parse_airtime
from alc_proto.channels.trace import Trace
from alc_proto.cli.planning.record_study import DAY, RECEIVE_WINDOWS, Question
from alc_proto.cli.plumbing import options
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Options, Settings, field_option
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.scenario import take_link
from alc_proto.config import RecordConfig
from alc_proto.errors import ConfigError
from alc_proto.logs.traffic import Traffic
from alc_proto.sim.records import RecordScenario
from alc_proto.units import format_duration, parse_duration
from alc_proto.wire.records import LONGEST_READING

# These have no variables, so that the proxy's ALC_OUTAGE does not reach a plan.
_option = partial(options.option, group=Group.RECORDS, has_variable=False)
_field = partial(field_option, RecordConfig, group=Group.RECORDS, has_variable=False)

RECORDS: Options = {
    "records": Annotated[
        bool | None,
        _option(
            "--records",
            None,
            "Use records, in which a device keeps its readings and sends lost ones again. It is implied by "
            "`--sizes`, `--allowance`, `--history`, `--extra-uplinks`, and an `--outage` that is only a "
            "length.",
        ),
    ],
    "sizes": Annotated[
        str | None,
        _option(
            "--sizes",
            "BYTES,...",
            "The sizes of the readings if they vary, such as `23,23,77`. By default they are `--size`, or "
            "those in the log that `--channel` names.",
        ),
    ],
    "allowance": Annotated[str | None, _field("allowance")],
    "history": Annotated[int | None, _field("history")],
    "extra_uplinks": Annotated[
        int | None,
        _option(
            "--extra-uplinks",
            "N",
            "The most uplinks, up to 100, that the device may add between two readings while it catches up.",
            show_default="0",
            min=0,
            max=100,
        ),
    ],
}
FOR_PLAN = RECORDS | {
    "outage": Annotated[
        str | None,
        _option("--outage", "TIME", "Find how much history the device needs to survive an outage this long."),
    ]
}

_APPLICABLE = {
    *FOR_PLAN,
    *("size", "interval", "deadline", "airtime", "mtu", "channel", "loss", "seed", "frp"),
    *("feedback_budget", "feedback_rides", "messages", "target", "config", "as_json"),
}
_INSTEAD = {
    **dict.fromkeys(("region", "duty_cycle", "duty_period"), "limit their airtime as in --allowance 30s"),
    **dict.fromkeys(("out", "header"), "their receiver has no settings, and the plan prints the device's"),
    "compact": "leave it out, or give --size and no option of records",
    "feedback_channel": "give --frp",
    "feedback_delay": "give --feedback-rides",
    "link_overhead": "lower --mtu",
    "until_failures": "give --messages",
}
# A run's time grows with its bytes. These keep the default one to a few seconds.
_FEWEST_READINGS, _USUAL_READINGS, _USUAL_BYTES = 500, 2000, 60_000
_MOST_READINGS, _LONGEST_INTERVAL = 200_000, 7 * DAY


def are_chosen(settings: Settings, by_default: bool = False) -> bool:
    """`by_default` says that a lorawan: model is enough. An outage without a start is one of records."""
    if not settings.get("records", True):
        del settings["records"]
    has_length = "+" not in settings.get("outage", "+")
    is_implied = is_lorawan(settings.get("airtime")) and (by_default or has_length)
    return is_implied or bool(settings.keys() & RECORDS)


def take_question(
    settings: Settings, size: int | None, messages: int | None, context: typer.Context
) -> Question:
    _refuse_others(settings, context)
    model = parse_airtime(settings["airtime"]) if "airtime" in settings else None
    if not isinstance(model, Lorawan):
        raise ConfigError(
            "records need the band and the slowest data rate, as in --airtime lorawan:eu868,sf=9"
        )
    if settings.get("mtu", 1) < 1:
        raise ConfigError(f"--mtu: give the longest payload in bytes, as in {model.max_bytes}")
    link = take_link(settings, context)
    traffic = (isinstance(link["channel"], Trace) and link["channel"].traffic) or Traffic({}, None)
    payloads = _payloads(settings, size, context) or traffic.payloads
    interval = _duration(settings, "interval", context) or traffic.interval
    if not (payloads and interval):
        missing = ["the readings' sizes, as in --sizes 23 or --sizes 23,23,77"] * (not payloads)
        missing += ["the time from one reading to the next, as in --interval 10min"] * (not interval)
        why = "the log does not tell all that records need: " * isinstance(link["channel"], Trace)
        raise ConfigError(f"{why}give {', and '.join(missing)}")

    ports = {port for port, _ in payloads}
    config = RecordConfig(
        fport=next(port for port in count(RecordConfig().fport) if port not in ports),
        airtime=settings["airtime"],
        **{name: settings[name] for name in ("history", "allowance") if name in settings},
    )
    mean_size = fmean([size for _, size in payloads], list(payloads.values()))
    if messages is None:
        messages = min(max(int(round(_USUAL_BYTES / mean_size, -2)), _FEWEST_READINGS), _USUAL_READINGS)
    if not 1 <= messages <= _MOST_READINGS:
        raise ConfigError(f"--messages: for records, give 1 to {_MOST_READINGS}")
    if isinstance(link["channel"], Trace):
        link["channel"] = link["channel"].from_worst(messages)
    scenario = RecordScenario(
        **link,
        payloads=payloads,
        interval=interval,
        model=model,
        config=config,
        room=settings.get("mtu"),
        readings=messages,
        catch_up=max(messages, _USUAL_READINGS),
        extra_uplinks=settings.get("extra_uplinks", 0),
    )
    _check_pace(scenario)
    outage, deadline = (_duration(settings, name, context) for name in ("outage", "deadline"))
    given = {*settings, *link} | ({"sizes"} if size is not None else set())
    return Question(scenario, mean_size, outage, deadline, frozenset(given))


def _refuse_others(settings: Settings, context: typer.Context) -> None:
    """A file or a variable may be meant for another command, so what they set draws only a remark."""
    left = []
    for parameter in context.command.params:
        name, flag = str(parameter.name), parameter.opts[0]
        value, origin = context.params.get(name), options.origin(context, name)
        has_start = name == "outage" and "+" in (value or "")
        if value is None or value is False or (name in _APPLICABLE and not has_start):
            continue
        if origin:
            settings.pop(name, None)
            left.append(flag + origin)
        elif has_start:
            raise ConfigError("for records, --outage takes a length alone, as in 3d")
        else:
            raise ConfigError(f"{flag} does not apply to records: {_INSTEAD.get(name, 'leave it out')}")
    if left:
        say(f"alc: records leave out {', '.join(left)}")


def _payloads(settings: Settings, size: int | None, context: typer.Context) -> Mapping[tuple[int, int], int]:
    """--size and --sizes are one thing, so either on the command line overrides the other in a file."""
    given = {"size": size, "sizes": settings.get("sizes")}
    names = [name for name, value in given.items() if value is not None]
    names = [name for name in names if not options.is_from_file(context, name)] or names
    if len(names) > 1:
        raise ConfigError("give --size or --sizes, not both")
    payloads = Counter[tuple[int, int]]()
    for name in names:
        for text in map(str.strip, str(given[name]).split(",")):
            if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= LONGEST_READING):
                problem = f"a reading has 1 to {LONGEST_READING} bytes, not {text!r}"
                raise ConfigError(f"--{name}: {problem}{options.origin(context, name)}")
            payloads[1, int(text)] += 1
    return dict(payloads.most_common())


def _duration(settings: Settings, name: str, context: typer.Context) -> float | None:
    if name not in settings:
        return None
    try:
        if not 0 < (seconds := parse_duration(settings[name])) <= 3650 * DAY:
            raise ConfigError("give a time above 0, and of at most 3650d")
    except ConfigError as error:
        raise ConfigError(f"--{name}: {error}{options.origin(context, name)}") from None
    return seconds


def _check_pace(scenario: RecordScenario) -> None:
    """Each uplink needs time for a full frame and its receive windows."""
    uplinks = 1 + scenario.extra_uplinks
    shortest = uplinks * (scenario.model.seconds(scenario.longest_payload) + RECEIVE_WINDOWS)
    if not shortest <= scenario.interval <= _LONGEST_INTERVAL:
        raise ConfigError(
            f"readings cannot come every {format_duration(scenario.interval)}: "
            f"give an --interval from {format_duration(shortest)} to 7d"
            + ", or fewer --extra-uplinks"
            * (uplinks > 1)
        )
