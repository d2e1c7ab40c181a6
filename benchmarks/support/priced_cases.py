"""The lines of reference/priced.csv as scenarios, for priced.py and firmware.py."""

import csv
import math
from dataclasses import dataclass

from alc_proto import SenderConfig
from alc_proto.sim import Scenario

B = 6
BUDGET = 0.07
FRP = 0.8
TITLES = {"prompt": "Prompt feedback", "late": "Feedback rides on the next packet that arrives"}


@dataclass(frozen=True)
class Case:
    """A line of reference/priced.csv, with the model's results for one kind of feedback."""

    name: str
    scenario: Scenario
    symbols: float
    dfr: float


def read_cases(folder, is_late, worth, scale, seed):
    prefix = "late_" if is_late else ""
    with open(folder / "reference" / "priced.csv", newline="") as file:
        for line in csv.DictReader(file):
            name = channel = line["channel"]
            if channel.startswith("trace:"):
                path = folder / channel.removeprefix("trace:")
                name, channel = path.stem, f"trace:{path}"
            scenario = Scenario(
                SenderConfig(b=B, window=int(line["window"]), worth=worth),
                channel,
                FRP,
                math.ceil(int(line["messages"]) * scale),
                seed=seed,
                feedback_budget=BUDGET,
                feedback_rides=is_late,
            )
            yield Case(name, scenario, float(line[f"{prefix}symbols"]), float(line[f"{prefix}dfr"]))
