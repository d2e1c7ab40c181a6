"""The runs behind frontier.py: one LoRaWAN sensor on one trace, with each scheme at each of its settings."""

import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from random import Random

from alc_proto import SenderConfig
from alc_proto.airtime.models import parse_airtime
from alc_proto.coding.schemes import SCHEMES
from alc_proto.sim import Scenario, symbols
from alc_proto.sim.bound import bound_on
from alc_proto.sim.run import run
from alc_proto.wire.frames import Packet
from alc_proto.wire.profiles import codec_for
from support.simulation import PAPER

SIZE = 8
RADIO = "lora:sf=9"
OVERHEAD = 13
BUDGET = 0.07
FRP = 0.8
WINDOWS = (16, 64)
SYMBOLS = (2, 3, 4, 6)
WORTHS = (2, 3, 5, 10, 30, 100, 300, 1e3, 1e4, 1e5)
MESSAGES = 20_000  # at least, in whole laps of the trace

SETTING = (
    f"Compact profile, {SIZE}-byte messages, {RADIO} with {OVERHEAD} bytes of link overhead, no duty cycle. "
    f"Feedback answers {BUDGET:.0%} of packets, and {1 - FRP:.0%} of it is lost. "
    f"adaptive has b={SYMBOLS[-1]} and a feedback budget. Each point of the paper's schemes has a budget "
    f"or a random {BUDGET:.0%}, whichever fails less. Airtime is the sender's, for each message."
)


@dataclass(frozen=True)
class Point:
    config: SenderConfig
    dfr: float
    airtime: float


@dataclass
class Link:
    """What was found on one trace."""

    name: str
    messages: int
    loss: float
    least_airtime: float
    floors: dict
    """By window, the DFR that outages longer than it leave to any scheme."""
    curves: dict = field(default_factory=dict)
    """By scheme and window, the points in the order of b or of worth."""

    def paper_points(self, window):
        return [point for scheme in PAPER for point in self.curves[scheme, window]]


def sensor(scheme, window, b, **more):
    radio = {"airtime": RADIO, "link_overhead": OVERHEAD, "interval": 600}
    return SenderConfig(scheme=scheme, window=window, b=b, compact=True, symbol_size=SIZE, **radio, **more)


def seconds(size):
    return parse_airtime(RADIO).seconds(size + OVERHEAD)


def airtime_of(count):
    """A packet of so many symbols, with the shortest header that any scheme here has."""
    config = sensor("adaptive", WINDOWS[0], count)
    packet = Packet(0, 0, 0, 0, config.window, True, SCHEMES[config.scheme].coding, bytes(SIZE))
    packet.masks = [1] * (count - 1)
    return seconds(codec_for(config).packet_size(packet))


def least_airtime(mean):
    """For this mean of symbols a packet. Airtime comes in steps, so it takes the best mix of two sizes."""
    mixes = product(range(1, int(mean) + 1), range(int(mean) + 1, max(SYMBOLS[-1], int(mean) + 1) + 1))
    return min(
        ((many - mean) * airtime_of(few) + (mean - few) * airtime_of(many)) / (many - few)
        for few, many in mixes
    )


def long_packet_losses(loss, seed):
    """One draw a packet whatever its size, so that every scheme meets the same luck."""
    rng, bare = Random(f"long packets {seed}"), airtime_of(1)
    return lambda size: rng.random() >= (1 - loss) ** (seconds(size) / bare - 1)


def run_point(scenario, long_packets_suffer):
    loss = scenario.channel.lost / scenario.channel.sent
    tally = run(scenario, drops=long_packet_losses(loss, scenario.seed) if long_packets_suffer else None)
    return Point(scenario.config, tally.dfr, tally.airtime_per_packet)


def safest(points):
    return min(points, key=lambda point: (point.dfr, point.airtime))


def measure(name, trace, long_packets_suffer, scale, seed):
    messages = math.ceil(math.ceil(MESSAGES / trace.sent) * trace.sent * scale)
    loss = trace.lost / trace.sent
    floors = {window: bound_on(trace, window, window, messages, seed) for window in WINDOWS}
    link = Link(name, messages, loss, least_airtime(symbols.least(loss)), floors)

    with ProcessPoolExecutor() as pool:

        def points(configs, kinds_of_feedback):
            """For each config, its result with the kind of feedback that serves it best."""
            base = Scenario(configs[0], trace, messages=messages, size=SIZE, seed=seed)
            runs = [replace(base, config=each, **kind) for each, kind in product(configs, kinds_of_feedback)]
            found = list(pool.map(partial(run_point, long_packets_suffer=long_packets_suffer), runs))
            return [safest(point for point in found if point.config == each) for each in configs]

        budget, at_random = {"feedback_budget": BUDGET, "frp": FRP}, {"frp": BUDGET * FRP}
        for window in WINDOWS:
            for scheme in PAPER:
                sizes = [sensor(scheme, window, b) for b in SYMBOLS]
                link.curves[scheme, window] = points(sizes, [budget, at_random])
            ladder = [sensor("adaptive", window, SYMBOLS[-1], worth=worth) for worth in WORTHS]
            link.curves["adaptive", window] = points(ladder, [budget])
    return link
