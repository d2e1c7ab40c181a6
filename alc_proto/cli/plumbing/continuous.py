"""`alc simulate` in continuous time: its options as a path and a source, and its report beside plain UDP."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, TypeVar

import typer

from alc_proto.channels import parse_capacity, parse_outages, parse_queue
from alc_proto.cli.plumbing import options
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Settings
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.scenario import budget_field
from alc_proto.cli.plumbing.worth import setting_name, worth_of
from alc_proto.config import ProxyConfig, SenderConfig
from alc_proto.errors import ConfigError
from alc_proto.sim.flow import FlowTally, Source, Watch, run_alc, run_udp
from alc_proto.sim.link import NetworkPath
from alc_proto.sim.run import quietly
from alc_proto.sim.scenario import receiver_for
from alc_proto.units import Rate, format_data_rate, format_duration

PATH = options.fields(Group.CONTINUOUS, ProxyConfig, "rate", "queue", "outage", "max_datagram", "delay")
PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}

_CONTINUOUS = "--rate, --delay, --outage or --max-datagram"
_MESSAGES = 10_000
_MESSAGE_RATES = (1e-6, 1e9)  # a second
_Model = TypeVar("_Model")


def take_path(settings: Settings, message_rate: float | None, context: typer.Context) -> Settings:
    """Remove the options that call for continuous time, and return them. With none, time goes in ticks."""
    given = {name: settings.pop(name) for name in PATH if name in settings}
    if "queue" in given and "rate" not in given:
        raise ConfigError(f"--queue needs --rate, as in --rate 128kbit/s{options.origin(context, 'queue')}")
    if list(given) == ["delay"] and options.is_from_environment(context, "delay"):
        say("alc: ALC_DELAY alone is taken to be the proxy's, and left out; give --delay to simulate it")
        given = {}
    if message_rate is not None and not given:
        raise ConfigError(f"--message-rate needs {_CONTINUOUS}; without them, give --interval")
    return given


def refuse_ticks(link: Settings, until_failures: int | None, context: typer.Context) -> None:
    """Refuse the options that only a run in ticks has."""
    for name, is_given, advice in (
        ("feedback_delay", link.get("feedback_delay"), "give --delay in its place"),
        ("feedback_rides", link.get("feedback_rides"), "leave it out"),
        ("until_failures", until_failures is not None, "give --messages in its place"),
    ):
        if is_given:
            flag = f"--{name.replace('_', '-')}{options.origin(context, name)}"
            raise ConfigError(f"{flag} does not go with {_CONTINUOUS}: {advice}")


def network_path(given: Settings, link: Settings, context: typer.Context) -> NetworkPath:
    """`given` is from `take_path`, and `link` from `take_link`."""

    def parsed(name: str, parse: Callable[[Any], _Model]) -> _Model:
        try:
            return parse(given.get(name))
        except ConfigError as error:
            raise ConfigError(f"--{name}: {error}{options.origin(context, name)}") from None

    checked = ProxyConfig(**given)
    capacity = parsed("rate", parse_capacity) if "rate" in given else None
    return NetworkPath(
        **{name: link[name] for name in ("channel", "feedback_channel", "frp", "seed") if name in link},
        delay=checked.delay,
        capacity=capacity,
        queue_seconds=parsed("queue", partial(parse_queue, capacity=capacity)) if capacity else 0.0,
        outages=parsed("outage", parse_outages) if "outage" in given else None,
        max_datagram=checked.max_datagram,
    )


def source_for(
    config: SenderConfig, path: NetworkPath, size: int, messages: int | None, message_rate: float | None
) -> Source:
    messages = _MESSAGES if messages is None else messages
    if message_rate is not None:
        if not _MESSAGE_RATES[0] <= message_rate <= _MESSAGE_RATES[1]:
            raise ConfigError("--message-rate: give messages a second, from 1e-6 to 1e9, as in 50")
        return Source(size=size, messages=messages, gap=1 / message_rate)
    if not (config.interval or config.airtime or path.capacity or path.delay):
        raise ConfigError(
            "on this path a source that waits would send everything at once: "
            "give --rate, --delay, --message-rate or --interval"
        )
    return Source(size=size, messages=messages, gap=config.interval, is_live=False)


@dataclass(frozen=True)
class Comparison:
    """The cores and plain UDP, each alone on the path, with the same messages at the same times."""

    config: SenderConfig
    feedback_budget: float | Rate | None
    path: NetworkPath
    source: Source

    def run(self, watch: Watch) -> tuple[FlowTally, FlowTally]:
        receiving = receiver_for(self.config, self.feedback_budget)
        with quietly():
            ours = run_alc(self.path, self.source, self.config, receiving, watch=watch)
        return ours, run_udp(self.path, self.source, ours.deadline, times=ours.produced)

    def report(self, ours: FlowTally, plain: FlowTally) -> dict[str, Any]:
        config, path, source = self.config, self.path, self.source
        ends = {
            "sender": ours.sender and asdict(ours.sender),
            "receiver": ours.receiver and asdict(ours.receiver),
        }
        return {
            "scheme": config.scheme,
            "b": config.b,
            "window": config.window,
            "worth": worth_of(config),
            "deadline_s": ours.deadline,
            "interval_s": config.interval,
            "compact": config.compact,
            "airtime": config.airtime,
            "feedback_budget": budget_field(self.feedback_budget),
            "channel": str(path.channel),
            "feedback_channel": str(path.feedback_channel),
            "frp": path.frp,
            "rate": path.capacity and str(path.capacity),
            "queue_s": path.queue_seconds if path.capacity else None,
            "path_delay_s": path.delay,
            "outage": path.outages and str(path.outages),
            "max_datagram": path.max_datagram,
            "seed": path.seed,
            "source": "live" if source.is_live else "periodic" if source.gap else "waiting",
            "message_rate": 1 / source.gap if source.gap else None,
            "size": source.size,
            "messages": ours.messages,
            "duration_s": ours.produced[-1],
            "alc": _result(ours, plain) | ends,
            "udp": _result(plain, plain),
        }

    def text(self, report: dict[str, Any]) -> str:
        deadline = format_duration(report["deadline_s"])
        rows = {
            "Setting": f"{setting_name(self.config, report['window'])}, deadline {deadline}",
            "Path": self._path_text(),
            "Source": f"{report['messages']:,} messages of {report['size']} bytes "
            f"in {format_duration(report['duration_s'])}, {self._source_text()}",
        }
        ours, plain = _cells(report["alc"]), _cells(report["udp"])
        width = max(len(cell) for cell in ours.values()) + 3
        lines = [f"{label:<16}{row}" for label, row in rows.items()]
        lines += ["", f"{'':<16}{'alc':<{width}}plain UDP"]
        lines += [f"{label:<16}{ours[label]:<{width}}{plain[label]}" for label in ours]
        if self.source.gap is None:
            lines += [
                "",
                "Plain UDP cannot make a source wait, so it sent each message when alc accepted it.",
            ]
        return "\n".join(lines)

    def _path_text(self) -> str:
        path = self.path
        parts = [
            path.capacity and f"{path.capacity} with a queue of {format_duration(path.queue_seconds)}",
            path.delay and f"{format_duration(path.delay)} each way",
            path.outages and f"outage {path.outages}",
            path.max_datagram and f"datagrams of up to {path.max_datagram} bytes",
            f"losses {path.channel}",
            f"seed {path.seed}",
        ]
        return ", ".join(part for part in parts if part)

    def _source_text(self) -> str:
        gap = self.source.gap
        if gap is None:
            return "each as soon as the sender has room"
        return f"live, {1 / gap:g} a second" if self.source.is_live else f"one every {format_duration(gap)}"

    def caveat(self, ours: FlowTally) -> str | None:
        """A run can be over before what it was meant to try has happened."""
        outages = self.path.outages
        if outages and ours.produced[-1] < min(start for start, _ in outages.spans):
            ended = format_duration(ours.produced[-1])
            return f"the last message came at {ended}, before the first outage; give more --messages"
        return None


def _result(tally: FlowTally, plain: FlowTally) -> dict[str, Any]:
    return {
        "in_time": tally.in_time,
        "delivered": len(tally.delays),
        "goodput_bytes_per_s": tally.goodput,
        "datagrams": tally.datagrams,
        "bytes_sent": tally.bytes_sent,
        "traffic": tally.bytes_sent / plain.bytes_sent,
        "queueing_delay_s": tally.queueing_delay,
        "delay_s": {name: tally.delay(share) for name, share in PERCENTILES.items()},
    }


def _cells(result: dict[str, Any]) -> dict[str, str]:
    def time(seconds: float | None) -> str:
        return "-" if seconds is None else format_duration(round(seconds, 6))

    in_time = math.floor(round(result["in_time"] * 10_000, 6)) / 10_000  # 100% means every message
    return {
        "In time": f"{in_time:.2%}",
        "Goodput": format_data_rate(result["goodput_bytes_per_s"]),
        "Traffic": f"{result['bytes_sent']:,} bytes ({result['traffic']:.2f}×)",
        "Queueing delay": time(result["queueing_delay_s"]),
        "Delay p50": time(result["delay_s"]["p50"]),
        "Delay p99": time(result["delay_s"]["p99"]),
    }
