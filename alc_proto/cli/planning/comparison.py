"""A plan's choice beside what LoRaWAN itself offers on the same link."""

from dataclasses import dataclass
from typing import Any

from alc_proto.airtime.limits import limits_of
from alc_proto.airtime.models import Lorawan
from alc_proto.cli.plumbing.columns import aligned
from alc_proto.sim.ladder import Setting
from alc_proto.sim.native import CONFIRMED_TRIES, Outcome, native_options
from alc_proto.sim.scenario import Scenario
from alc_proto.units import Rate, format_duration

_DAY = 86400.0
_LIMITS = {"breaks_duty_cycle": "duty cycle", "breaks_budget": "budget"}

Fields = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    link: Scenario
    model: Lorawan

    def report(self) -> Fields:
        native = native_options(self.link)
        return {
            "data_rate": str(self.model),
            "payload_limit": self.model.max_bytes,
            "loss": native.loss,
            "ack_loss": native.ack_loss,
            "confirmed_tries": CONFIRMED_TRIES,
            "options": [
                {
                    "name": option.name,
                    "independent": self._fields(option.independent),
                    "shared": self._fields(option.shared),
                }
                for option in native.options
            ],
        }

    def _fields(self, outcome: Outcome) -> Fields:
        config, budget = self.link.config, self.link.feedback_budget
        interval = config.interval or 1.0
        airtime = outcome.uplinks * self.model.seconds(self.link.size)
        duty_cycle = limits_of(config, self.model).region.duty_cycle
        allowed = budget.count * interval / budget.period if isinstance(budget, Rate) else budget
        return {
            "dfr": outcome.dfr,
            "airtime_per_message_s": airtime,
            "downlinks_per_day": outcome.downlinks * _DAY / interval,
            "breaks_duty_cycle": duty_cycle is not None and airtime > duty_cycle * interval,
            "breaks_budget": allowed is not None and outcome.downlinks > allowed,
        }


def comparison_text(report: Fields, ours: Setting | None, is_chosen: bool) -> str:
    """`ours` is the plan's choice or, if it has none, the setting that came closest."""
    rows = [["  On this link", "DFR", "airtime a message", "downlinks a day", "breaks"]]
    if ours:
        name = "* the choice" if is_chosen else "  the closest above"
        downlinks = ours.tally.feedback_share * _DAY / (ours.scenario.config.interval or 1.0)
        dfr = _percent(ours.tally.dfr) if ours.tally.failures else f"below {ours.tally.dfr_interval[1]:.2%}"
        rows.append([name, dfr, format_duration(ours.cost), _count(downlinks), "-"])
    rows += [_row(option) for option in report["options"]]
    return "\n".join(
        [
            *aligned(rows, gap=2),
            "",
            "LoRaWAN's own options send the bare message. Copies go seconds apart, so a range runs from each",
            f"being lost on its own, at the mean of {report['loss']:.1%}, to all sharing their tick's fate. "
            f"Confirmed makes up to {report['confirmed_tries']}",
            f"tries and gets one ACK; {report['ack_loss']:.1%} of those are lost, "
            "and the remaining tries then go in vain.",
        ]
    )


def _row(option: Fields) -> list[str]:
    cases = option["independent"], option["shared"]
    formats = {"dfr": _percent, "airtime_per_message_s": format_duration, "downlinks_per_day": _count}
    cells = [" to ".join(dict.fromkeys(show(case[key]) for case in cases)) for key, show in formats.items()]
    broken = [
        name if all(case[key] for case in cases) else f"perhaps {name}"
        for key, name in _LIMITS.items()
        if any(case[key] for case in cases)
    ]
    return [f"  {option['name']}", *cells, ", ".join(broken) or "-"]


def _percent(share: float) -> str:
    return "<0.001%" if 0 < share < 1e-5 else f"{share * 100:.3g}%"


def _count(number: float) -> str:
    return f"{number:.2g}" if number < 10 else f"{number:,.0f}"
