"""What the simulation benchmarks share: the reference data, and scenarios made from it."""

import csv
import math
from dataclasses import dataclass

from alc_proto import SenderConfig
from alc_proto.channels import parse_channel
from alc_proto.sim import Scenario, sweep

PAPER = ("repetition", "blind", "windowed", "selective")
TRACE_SETTINGS = ((2, 0.25), (3, 0.07))  # b and FRP
POINTS = ((2, "bernoulli:0.3"), (3, "bernoulli:0.4"), (2, "ge:0.2,0.7"), (3, "ge:0.3,0.6"))  # b and channel


@dataclass(frozen=True)
class Row:
    """A line of reference/dfr.csv. `dfr` has a rate for each scheme and for `bound`."""

    b: int
    window: int
    frp: float
    channel: str
    dfr: dict

    def scenario(self, scheme, **options):
        config = SenderConfig(scheme=scheme, b=self.b, window=self.window)
        return Scenario(config, self.channel, self.frp, **options)

    def __str__(self):
        return f"{self.channel}, b={self.b}, δ={self.window}, FRP {self.frp:g}"


def reference_rows(folder):
    with open(folder / "reference" / "dfr.csv", newline="") as file:
        return [
            Row(
                int(line.pop("b")),
                int(line.pop("window")),
                float(line.pop("frp")),
                line.pop("channel"),
                {name: float(rate) for name, rate in line.items()},
            )
            for line in csv.DictReader(file)
        ]


def traces(folder):
    return {path.stem: parse_channel(f"trace:{path}") for path in sorted((folder / "traces").glob("*.txt"))}


def on_trace(trace, scheme, b, frp, seed):
    """Once through the trace. The seed varies the feedback and the scheme's choices."""
    return Scenario(SenderConfig(scheme=scheme, b=b), trace, frp, trace.sent, seed=seed)


def until(failures, most, scale):
    """Fields of a Scenario that runs until so many failures, and long enough for a high rate to settle."""
    sizes = {"until_failures": failures, "messages": most, "min_messages": most / 12}
    return {name: math.ceil(size * scale) for name, size in sizes.items()}


def sweep_named(scenarios):
    return dict(zip(scenarios, sweep(scenarios.values()), strict=True))


def rate(tally):
    """A DFR, or its upper limit when nothing failed."""
    return f"{tally.dfr:.1e}" if tally.failures else f"< {tally.dfr_interval[1]:.0e}"
