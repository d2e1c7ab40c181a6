"""The cheapest of a link's legal settings that meets a target DFR."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from alc_proto.channels.trace import Trace
from alc_proto.config import SchemeName, SenderConfig
from alc_proto.sim.candidates import Candidates, Veto
from alc_proto.sim.ladder import CLOSE, Ladder, Setting
from alc_proto.sim.scenario import Scenario
from alc_proto.sim.sweeps import sweep

DEFAULT_SCHEMES: tuple[SchemeName, ...] = ("none", "repetition", "selective", "adaptive")

_SURVEY = 2_000  # messages in the first look at a setting
_SURVEY_OF_LOG = 15_000  # a log is surveyed whole, up to this length
_EVIDENCE = 40  # the failures that the target allows in a long run, at least
_CLUMPS = 8  # and the clumps of them, where bursts are long
_LONGEST = 150_000
_HOPELESS = 0.7  # of the failures that the target allows: from here on the upper limit exceeds it
_AT_ONCE = 2  # long runs; fixed, so that the answer does not depend on the machine

Progress = Callable[[float], object]


@dataclass
class Plan:
    legal: list[Setting]
    """Those that were run, cheapest first."""
    illegal: list[tuple[SenderConfig, str]]
    choice: Setting | None
    messages: int
    """The length of a long run."""


def make_plan(
    link: Scenario,
    target: float,
    schemes: Sequence[SchemeName] = DEFAULT_SCHEMES,
    messages: int | None = None,
    progress: Progress = lambda share: None,
    veto: Veto | None = None,
) -> Plan:
    """Try schemes, b, windows and worth on `link`, whose own window is the longest that the deadline allows.

    Short runs rule out what they can. The rest get long ones, cheapest first, until one meets the target.
    """
    candidates = Candidates(link, schemes, veto)
    ladders = [Ladder(rungs) for rungs in candidates.legal]
    log = link.channel.sent if isinstance(link.channel, Trace) else 0
    survey = min(max(_SURVEY, min(log, _SURVEY_OF_LOG)), messages or _LONGEST)
    _survey(ladders, target, survey, lambda share: progress(share / 2))

    burst = max((each.tally.burst for each in _by_cost(ladders)), default=0.0)
    messages = messages or min(max(messages_to_show(target, burst), survey, log), _LONGEST)
    _judge(ladders, target, survey, messages, lambda share: progress((1 + share) / 2))

    settings = _by_cost(ladders)
    good = (each for each in settings if each.tally.messages == messages and each.meets(target))
    return Plan(settings, candidates.illegal, next(good, None), messages)


def messages_to_show(target: float, burst: float) -> int:
    """A run long enough for a setting well within the target to have its upper limit there too."""
    return math.ceil(max(_EVIDENCE, _CLUMPS * burst) / max(target, 1e-15))


def _survey(ladders: list[Ladder], target: float, messages: int, progress: Progress) -> None:
    most = sum(len(ladder.rungs).bit_length() for ladder in ladders)
    done = iter(range(1, most + 1))
    while batch := [(each, rung) for each in ladders if (rung := each.next_to_survey()) is not None]:
        runs = [replace(ladder.rungs[rung], messages=messages) for ladder, rung in batch]
        tallies = sweep(runs, progress=lambda: progress(next(done) / most))
        for (ladder, rung), tally in zip(batch, tallies, strict=True):
            setting = Setting(ladder.rungs[rung], tally)
            ladder.surveyed(rung, setting, setting.may_meet(target))


def _judge(ladders: list[Ladder], target: float, survey: int, messages: int, progress: Progress) -> None:
    hopeless = math.ceil(_HOPELESS * target * messages)
    dearest, rounds = math.inf, 0
    while batch := _still_open(ladders, dearest)[:_AT_ONCE]:
        long_runs = {
            (ladder, rung): replace(
                ladder.rungs[rung], messages=messages, until_failures=hopeless, min_messages=survey
            )
            for ladder, rung in batch
            if messages > survey or rung not in ladder.tried
        }
        tallies = dict(zip(long_runs, sweep(long_runs.values()), strict=True))
        for ladder, rung in batch:
            setting = Setting(ladder.rungs[rung], tallies.get((ladder, rung)) or ladder.tried[rung].tally)
            # Once a whole run without a failure is too short to show the target, no other setting can.
            is_good = setting.meets(target) or not setting.tally.failures
            ladder.judged(rung, setting, is_good)
            if is_good:
                dearest = min(dearest, setting.cost * CLOSE)
        rounds += 1
        progress(rounds / (rounds + 2))  # how many there will be is not known


def _still_open(ladders: list[Ladder], dearest: float) -> list[tuple[Ladder, int]]:
    """The ladders that may yet have a cheaper setting, each with its next rung, the most promising first."""
    steps = [(each, rung) for each in ladders if (rung := each.next_to_judge()) is not None]
    return sorted(
        [(ladder, rung) for ladder, rung in steps if ladder.least_cost <= dearest],
        key=lambda step: round(step[0].least_cost, 9),
    )


def _by_cost(ladders: list[Ladder]) -> list[Setting]:
    settings = [each for ladder in ladders for _, each in sorted(ladder.tried.items())]
    return sorted(settings, key=lambda each: (round(each.cost, 9), each.tally.dfr))
