"""The runs that answer a question about records, and their report as `--json` prints it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from alc_proto.cli.plumbing.scenario import budget_field
from alc_proto.config import RecordConfig, SenderConfig
from alc_proto.sim.records import RecordScenario, RecordTally, run_bare, run_records
from alc_proto.sim.run import run
from alc_proto.sim.scenario import Scenario
from alc_proto.units import Rate
from alc_proto.wire.records import RESEND_BYTES, SYMBOL, TRAILER_BYTES, WINDOW_RECORDS, extension_bytes

Report = dict[str, Any]

DAY = 86400.0
RECEIVE_WINDOWS = 2.0
"""The seconds after an uplink in which a device cannot send another."""
MOST_HISTORY = 32768
RESEND_ROOM = TRAILER_BYTES + extension_bytes(introduces=False, resends=True) + RESEND_BYTES + SYMBOL
"""The least in which anything goes from the history."""

_FAIR_USE = 30.0  # seconds a day on The Things Network
_STORED_OVERHEAD = 20  # bytes beside each reading in the C sender's storage, as alc_records.h says
_STORAGE_MARGIN = 1.5  # for its checkpoints, and for the page that it erases, which can be one of four
_BEFORE_OUTAGE = 100  # readings, in which the receiver learns the link's loss
_CATCH_UP = 8  # A device gets this many times an outage's length to catch up.
_EXTRA_UPLINKS = 3
_COMPACT_WINDOW = 16
_LONG_BEHIND = 256  # readings


@dataclass(frozen=True)
class Question:
    scenario: RecordScenario
    mean_size: float
    outage: float | None
    deadline: float | None
    given: frozenset[str]
    """The options that the user set, which a plan does not change."""


def simulate(question: Question, progress: Callable[[float], None], stop: Callable[[], bool]) -> Report:
    """Once `stop` is true, it reports what it has."""
    return _Study(question, progress, stop).report(question.scenario)


def plan(question: Question, target: float, progress: Callable[[float], None]) -> Report:
    """It departs from the defaults only where they fall short."""
    study, scenario, given = _Study(question, progress), question.scenario, question.given
    duty = _duty_seconds(scenario)
    if duty and "allowance" not in given and _fullest_day(scenario) * (1 + scenario.extra_uplinks) > duty:
        scenario = _configured(scenario, allowance=duty)
    if "history" not in given:
        scenario = _configured(scenario, history=MOST_HISTORY)

    report = study.report(scenario)
    can_hurry = "extra_uplinks" not in given and report["bare_lost"] <= target * report["messages"]
    if (
        can_hurry
        and is_bare_legal(report)
        and not _meets(report, target)
        and (extras := _extra_uplinks(scenario))
    ):
        eager = study.report(replace(scenario, extra_uplinks=extras))
        report = eager if _meets(eager, target) else report
    if "history" not in given:
        history = max(1 << (report["history_needed"] - 1).bit_length(), RecordConfig().history)
        report |= {"history": history, "history_bytes": study.stored(history)}
    return report | {
        "target": target,
        "meets_target": _meets(report, target),
        "config": _config_line(_configured(scenario, history=report["history"]).config),
        "compact": study.compact(scenario),
    }


def airtime_limit(report: Report) -> float:
    """In seconds a day."""
    return float(min(report["duty_cycle_s"] or DAY, report["allowance_s"] or DAY))


def is_bare_legal(report: Report) -> bool:
    """If not, records cannot keep the limit either, though a run of less than a day may not reach it."""
    return bool(report["bare"]["airtime_per_day_s"] <= airtime_limit(report))


def _meets(report: Report, target: float) -> bool:
    delivers = report["records"]["dfr"] <= target and not report["falls_behind"]
    outage = report["outage"]
    survives = not outage or (outage["recoveries"] and outage["never"] <= target * outage["messages"])
    return bool(is_bare_legal(report) and delivers and survives)


def _falls_behind(tally: RecordTally) -> bool:
    """A backlog that keeps growing loses nothing in a short run, and would in the end outgrow any history."""
    is_slowest_last = 2 * (tally.intervals - tally.readings) > max(tally.waits, default=0)
    return tally.behind > max(tally.readings / 2, _LONG_BEHIND) and is_slowest_last and not tally.lacking


@dataclass(frozen=True)
class _Study:
    question: Question
    progress: Callable[[float], None]
    stop: Callable[[], bool] = lambda: False
    _tallies: list[tuple[RecordScenario, RecordTally]] = field(default_factory=list)

    def run(self, scenario: RecordScenario) -> RecordTally:
        """A plan that tries extra uplinks asks for the runs of an outage twice."""

        def watch(count: int) -> bool:
            if not count % 256:
                self.progress(count / scenario.readings)
            return count > 0 and self.stop()

        if scenario.longest_payload < RESEND_ROOM:  # What repairs miss will not come, however long the wait.
            scenario = replace(scenario, catch_up=2 * WINDOW_RECORDS)
        if not any(scenario == each for each, _ in self._tallies):
            self._tallies.append((scenario, run_records(scenario, watch)))
        return next(tally for each, tally in self._tallies if each == scenario)

    def report(self, scenario: RecordScenario) -> Report:
        config, tally, outage = scenario.config, self.run(scenario), self._outage(scenario)
        needs = [wait + 1 for wait in tally.waits] + [
            each["history"] or 0
            for each in (outage["recoveries"] if outage else ())
            if each["extra_uplinks"] == scenario.extra_uplinks
        ]
        total = sum(scenario.payloads.values())
        return {
            "profile": "records",
            "channel": str(scenario.channel),
            "seed": scenario.seed,
            "payloads": [
                {"fport": port, "size": size, "share": weight / total}
                for (port, size), weight in scenario.payloads.items()
            ],
            "interval_s": scenario.interval,
            "deadline_s": self.question.deadline,
            "data_rate": str(scenario.model),
            "room": scenario.longest_payload,
            "frp": scenario.frp,
            "feedback_budget": budget_field(scenario.feedback_budget),
            "feedback_rides": scenario.feedback_rides,
            "history": config.history,
            "history_bytes": self.stored(config.history),
            "history_needed": min(max(needs, default=1), MOST_HISTORY),
            "extra_uplinks": scenario.extra_uplinks,
            "allowance_s": config.allowance,
            "duty_cycle_s": _duty_seconds(scenario),
            "fair_use_s": _FAIR_USE,
            "messages": tally.readings,
            "loss": tally.lost / max(tally.uplinks, 1),
            "went_bare": tally.bare,
            "bare_lost": tally.bare_lost,
            "held": tally.held,
            "falls_behind": _falls_behind(tally),
            "records": self._outcome(tally),
            "bare": self._outcome(run_bare(replace(scenario, readings=tally.readings))),
            "outage": outage,
        }

    def stored(self, readings: int) -> int:
        """The bytes of storage that the C sender needs for so many readings."""
        return round(readings * (self.question.mean_size + _STORED_OVERHEAD) * _STORAGE_MARGIN)

    def compact(self, scenario: RecordScenario) -> Report | None:
        """The compact profile at its defaults on the same link, if that can carry these readings."""
        if len(scenario.payloads) > 1:
            return None
        [(_, size)], allowance = scenario.payloads, scenario.config.allowance
        limits: Report = {"duty_cycle": allowance / DAY, "duty_period": DAY} if allowance else {}
        try:
            config = SenderConfig(
                compact=True,
                symbol_size=size,
                interval=scenario.interval,
                window=int(min((self.question.deadline or math.inf) / scenario.interval, _COMPACT_WINDOW)),
                airtime=scenario.config.airtime,
                mtu=scenario.longest_payload,
                **limits,
            )
            link = {
                name: getattr(scenario, name) for name in ("frp", "feedback_budget", "feedback_rides", "seed")
            }
            tally = run(Scenario(config, scenario.channel, messages=scenario.readings, size=size, **link))
        except ValueError:
            return None
        return {"dfr": tally.dfr, "airtime_per_day_s": tally.airtime_per_packet * DAY / scenario.interval}

    def _outcome(self, tally: RecordTally) -> Report:
        interval, deadline = self.question.scenario.interval, self.question.deadline
        late = sorted(wait * interval for wait in tally.waits if wait * interval > (deadline or 0) + 1e-6)
        days = tally.intervals * interval / DAY
        airtime, downlinks = sum(tally.daily_airtime) / days, tally.downlinks / days
        if isinstance(budget := self.question.scenario.feedback_budget, Rate):
            downlinks = min(
                downlinks, budget.count * DAY / budget.period
            )  # Part of a day can spend all of it.
        return {
            "on_time": len(tally.waits) - len(late),
            "late": len(late),
            "never": tally.never,
            "dfr": (tally.never + len(late) * bool(deadline)) / tally.readings,
            "late_delay_s": {
                name: late[math.ceil(share * len(late)) - 1] if late else None
                for name, share in (("p50", 0.5), ("p95", 0.95), ("max", 1))
            },
            "airtime_per_day_s": airtime,
            "worst_day_s": max([airtime, *tally.daily_airtime]),
            "uplinks_per_day": tally.uplinks / days,
            "downlinks_per_day": downlinks,
        }

    def _outage(self, scenario: RecordScenario) -> Report | None:
        """It has runs of its own, since its share of the main run would be arbitrary."""
        if self.question.outage is None or self.stop():
            return None
        length, history = math.ceil(self.question.outage / scenario.interval), scenario.config.history
        report = {"length_s": self.question.outage, "messages": length}
        if length >= MOST_HISTORY:
            return report | {"never": None, "worst_day_s": None, "recoveries": []}
        end = _BEFORE_OUTAGE + length
        catch_up = min(max(_CATCH_UP * length, RecordScenario.catch_up), MOST_HISTORY)
        scenario = replace(scenario, outage=range(_BEFORE_OUTAGE, end), readings=end, catch_up=catch_up)
        tallies = {
            extras: self.run(replace(_configured(scenario, history=MOST_HISTORY), extra_uplinks=extras))
            for extras in sorted({0, scenario.extra_uplinks or _extra_uplinks(scenario)})
        }
        own = tallies[scenario.extra_uplinks]
        if max(own.waits, default=0) >= history:
            own = self.run(replace(scenario, catch_up=min(catch_up, history)))
        recoveries = [self._recovery(tally) | {"extra_uplinks": extras} for extras, tally in tallies.items()]
        report |= {"never": min(own.never, length), "worst_day_s": max(own.daily_airtime, default=0.0)}
        return None if self.stop() else report | {"recoveries": recoveries}

    def _recovery(self, tally: RecordTally) -> Report:
        """The history covers the outage and the time to catch up."""
        length = tally.readings - _BEFORE_OUTAGE
        history = min(
            max([tally.intervals - _BEFORE_OUTAGE, *(wait + 1 for wait in tally.waits)]), MOST_HISTORY
        )
        return {
            "catch_up_s": (tally.intervals - tally.readings) * self.question.scenario.interval,
            "history": None if tally.lacking else history,
            "history_bytes": None if tally.lacking else self.stored(history),
            "never": min(tally.never, length),
            "worst_day_s": max(tally.daily_airtime, default=0.0),
        }


def _configured(scenario: RecordScenario, **fields: object) -> RecordScenario:
    return replace(scenario, config=scenario.config.model_copy(update=fields))


def _duty_seconds(scenario: RecordScenario) -> float | None:
    duty_cycle = scenario.model.band.duty_cycle
    return duty_cycle and duty_cycle * DAY


def _fullest_day(scenario: RecordScenario) -> float:
    """The airtime of a device that fills every frame, as one does while it catches up."""
    return scenario.model.seconds(scenario.longest_payload) * DAY / scenario.interval


def _extra_uplinks(scenario: RecordScenario) -> int:
    """As many as the interval has time for, and as keep to the duty cycle where no allowance sees to that."""
    most = scenario.interval / (scenario.model.seconds(scenario.longest_payload) + RECEIVE_WINDOWS)
    if (duty := _duty_seconds(scenario)) and (scenario.config.allowance or DAY) > duty:
        most = min(most, duty / _fullest_day(scenario))
    return min(max(int(most) - 1, 0), _EXTRA_UPLINKS)


def _config_line(config: RecordConfig) -> str:
    fields = config.model_dump(exclude_defaults=True, exclude=set() if config.allowance else {"airtime"})
    if config.allowance:
        fields["allowance"] = f"{config.allowance:g}s"
    texts = (
        f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}" for name, value in fields.items()
    )
    return f"RecordConfig({', '.join(texts)})"
