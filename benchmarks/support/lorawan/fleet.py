"""A fleet under the real traces' losses: beside the simulator, and then with every fault."""

import math
from dataclasses import replace
from itertools import cycle, islice
from random import Random

from kits.lorawan.chirpstack import ChirpStack
from kits.lorawan.fleet import DAY, NO_FAULTS, Fleet, receiver_config
from kits.lorawan.gateways import listening
from kits.lorawan.node import EVERY_FAULT
from kits.lorawan.things import Things

from alc_proto import SenderConfig
from alc_proto.channels.trace import Trace
from alc_proto.sim import Scenario, sweep
from support.simulation import traces
from support.tables import print_table, verdict

DEVICE = SenderConfig(compact=True, symbol_size=4, interval="10min", b=4, airtime="lorawan:eu868,sf=7")
FRP = 0.8
LAP = 1024
RESTARTS = 7


def pieces(folder, length):
    """Each LoRaWAN trace, cut into links of one length. The last goes round to the trace's start."""
    links = []
    for name, trace in traces(folder).items():
        if name.startswith("lorawan"):
            losses = trace.losses(Random(0))
            for _ in range(math.ceil(trace.sent / length)):
                links.append(Trace(name, tuple((lost, 1) for lost in islice(losses, length))))
    return links


def simulated(links, readings, late):
    """Failures on each link."""
    options = {"size": DEVICE.symbol_size, "feedback_budget": "10/d", "feedback_rides": late}
    judged = readings - DEVICE.window
    scenarios = [Scenario(DEVICE, link, FRP, judged, seed=seed, **options) for seed, link in enumerate(links)]
    return [len(tally.failures) for tally in sweep(scenarios)]


def served(fleet, port, **options):
    return fleet.served_by(listening(fleet.server.url(port), receiver_config(DEVICE, **options)), port)


async def without_faults(server, late, links, readings, port):
    fleet = Fleet(server, DEVICE, late=late, frp=FRP)
    nodes = [fleet.add(link.losses(Random(0)), NO_FAULTS) for link in links]
    async with served(fleet, port):
        await fleet.run(readings)
    return fleet.oracle, nodes


async def with_faults(server, late, links, readings, port, state_file):
    """Four more devices send irregularly or go unheard for a lap. They count in all but the DFR."""
    fleet = Fleet(server, DEVICE, late=late, frp=FRP, backlog=DAY / 2)
    kinds = cycle(replace(EVERY_FAULT, first_number=first) for first in ("random", "overlapping", "zero"))
    nodes = [fleet.add(link.losses(Random(0)), next(kinds)) for link in links]
    for _ in range(2):
        fleet.add(links[0].losses(Random(0)), replace(next(kinds), is_irregular=True, no_reading=0.1))
    unheard = [fleet.add(links[0].losses(Random(0)), faults) for faults in (NO_FAULTS, EVERY_FAULT)]
    for run in range(RESTARTS + 1):
        async with served(fleet, port, state_file=state_file):
            await fleet.run(readings // (RESTARTS + 1), EVERY_FAULT)
        if run == 1:
            for node in unheard:
                node.unheard_for = LAP + 2
    return fleet.oracle, nodes


def columns(oracle, nodes, predicted=None):
    counts = [oracle.failures(DEVICE.window, [node.eui]) for node in nodes]
    failed, judged = [count for count, _ in counts], sum(count for _, count in counts)
    beside = ["", ""]
    if predicted:
        errors = (sum(failed) - sum(predicted)) / max(math.dist(failed, predicted), 1)
        beside = [f"{sum(predicted) / judged:.2%}", f"{errors:+.1f}"]
    delivered = f"{oracle.counts['delivered']:,}"
    return [delivered, f"{sum(failed) / judged:.2%}", *beside, oracle.most_in_a_period, len(oracle.broken)]


async def measure(folder, scratch, port, readings):
    links, rows, broken = pieces(folder, readings), [], []
    for timing, late in (("prompt", False), ("late", True)):
        predicted = simulated(links, readings, late)
        for server in (ChirpStack, Things):
            name, state_file = server.__name__, scratch / f"{server.__name__}-{timing}.state"
            oracle, nodes = await without_faults(server(), late, links, readings, port)
            rows.append([name, timing, "none", *columns(oracle, nodes, predicted)])
            broken += oracle.broken
            oracle, nodes = await with_faults(server(), late, links, readings, port, state_file)
            rows.append([name, timing, "all", *columns(oracle, nodes)])
            broken += oracle.broken
    header = "Server", "Answers", "Faults", "Delivered", "DFR", "Simulator", "Standard errors apart"
    title = f"{len(links)} devices, {readings:,} readings each"
    print_table(title, [*header, "Most downlinks in a day", "Broken promises"], rows)
    for promise, details in broken[:20]:
        print(f"{promise}: {details}")
    return verdict(not broken, "no promise is broken, and the budget is kept")
