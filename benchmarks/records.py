"""The records profile on real and random losses, and beside what LoRaWAN users do today.

    python benchmarks/records.py FOLDER [--part traces|small|random|rivals] [--scale 0.1]

FOLDER has traces/. The exit status is 1 if a verdict is MISS.
"""

import argparse
import math
import sys
from itertools import accumulate, cycle, islice
from pathlib import Path
from random import Random
from statistics import fmean

from support.simulation import traces
from support.tables import print_table, verdict

from alc_proto import RecordConfig, SenderConfig
from alc_proto.airtime.models import parse_airtime
from alc_proto.channels import parse_channel
from alc_proto.channels.trace import Trace
from alc_proto.sim import Scenario
from alc_proto.sim.native import Outcome, native_options
from alc_proto.sim.records import RecordScenario, run_bare, run_records
from alc_proto.sim.run import run
from alc_proto.wire.records import TRAILER_BYTES

MIXES = {  # how common each FPort and size is
    "mast": {(3, size): 1 for size in (22, 26, 32, 35, 38, 45)},
    "tester": {(1, size): 1 for size in (6, 8, 15, 17)},
    "room sensor": {(5, 23): 19, (6, 77): 1},
}
PAYLOADS = MIXES | {f"{size} B": {(1, size): 1} for size in (4, 11, 12)}
SF9, DR0 = "lorawan:eu868,sf=9", "lorawan:us915,dr=0"
INTERVAL, A_DAY, DOWNLINKS, FRP = 600, 144, 10, 0.8
OUTAGE, BEST, CATCH_UP, TAIL, SOON = 432, 500, 4000, 64, 8  # in readings
SHORT, SEEDS, EXTRA = 2500, 4, 2
RANDOM = parse_channel("bernoulli:0.3")


class Timeline:
    """A channel with one fate for each interval, so that extra uplinks do not hurry an outage past."""

    def __init__(self, fates):
        self._fates, self._count = fates, 0

    def watch(self, count):
        self._count = count

    def losses(self, rng):
        while True:
            yield self._fates[self._count]


def fates_of(channel, count, seed=0):
    """True is a loss. The first uplink is heard, as in a trace that is made from frame counters."""
    return [False, *islice(channel.losses(Random(seed)), 1, count)]


def with_outage(fates):
    middle = len(fates) // 2
    return fates[:middle] + [True] * OUTAGE + fates[middle:]


def best_stretch(fates):
    """The first of the stretches with the fewest losses, repeated for the time to catch up."""
    lost = [0, *accumulate(fates)]
    start = min(range(len(lost) - BEST), key=lambda at: lost[at + BEST] - lost[at], default=0)
    return list(islice(cycle(fates[start : start + BEST]), CATCH_UP))


def scenario(channel, mix, readings, radio=SF9, **options):
    return RecordScenario(
        channel, PAYLOADS[mix], INTERVAL, parse_airtime(radio), readings=readings, **options
    )


def records(fates, tail, mix, **options):
    """A reading is judged for each of `fates`. More follow on `tail`, while any of those is lacking."""
    timeline = Timeline(fates + tail)
    return run_records(scenario(timeline, mix, len(fates), catch_up=len(tail), **options), timeline.watch)


def byte_ratio(tally):
    """Bytes sent, as a multiple of (reading + trailer) ÷ (1 − loss)."""
    once = tally.reading_bytes + TRAILER_BYTES * tally.intervals
    return tally.bytes_sent * (1 - tally.lost / tally.uplinks) / once


def daily(tally, amount):
    return amount * A_DAY / tally.intervals


def percent(share):
    """Only all is 100%."""
    return "100%" if share == 1 else f"{min(share, 0.999):.1%}"


COLUMNS = {
    "Never": lambda tally: f"{tally.lacking:,}",
    "Catch-up": lambda tally: f"{tally.intervals - tally.readings:,}",
    "Bytes": lambda tally: f"{byte_ratio(tally):.2f}",
    f"Within {SOON}": lambda tally: percent(tally.within(SOON)),
    "Downlinks a day": lambda tally: f"{daily(tally, tally.downlinks):.1f}",
}


def side_by_side(tallies):
    return [" / ".join(map(column, tallies)) for column in COLUMNS.values()]


def whole_traces(links, scale):
    rows, judged = [], []
    for name, trace in links.items():
        fates = fates_of(trace, math.ceil(trace.sent * scale))
        tail = best_stretch(fates)
        for mix in MIXES:
            pair = [records(each, tail, mix) for each in (fates, with_outage(fates))]
            rows.append([name, mix, *side_by_side(pair)])
            judged += pair * (fmean(fates) < 0.5)
    print_table("Room 115: as it is / with an outage", ["Trace", "Mix", *COLUMNS], rows)
    complete, lean = [not each.never for each in judged], [byte_ratio(each) <= 1.5 for each in judged]
    runs = f"of {len(judged)} runs on traces with under 50% loss"
    met = verdict(all(complete), f"every reading arrives in {sum(complete)} {runs}")
    return verdict(all(lean), f"at most 1.5 times the bytes in {sum(lean)} {runs}") and met


def small_room(links, scale):
    rows = []
    for name, trace in links.items():
        start = fates_of(trace, math.ceil(min(trace.sent, SHORT) * scale))
        fates, tail = with_outage(start), best_stretch(fates_of(trace, trace.sent))
        for mix in MIXES:
            pair = [records(fates, tail, mix, room=51, extra_uplinks=extra) for extra in (0, EXTRA)]
            bare = f"{pair[0].bare_lost} of {pair[0].bare}" if pair[0].bare else ""
            more = f"{daily(pair[1], pair[1].uplinks):.0f}"
            rows.append([f"{name} ({fmean(start):.0%})", mix, bare, *side_by_side(pair), more])
    header = ["Trace (loss)", "Mix", "Bare and lost", *COLUMNS, "Uplinks a day, with extra"]
    print_table("Room 51, with an outage: without / with extra uplinks", header, rows)
    return True


def random_loss(links, scale):
    count, rows, met = math.ceil(SHORT * scale), [], []

    def seeds(mix, **options):
        for seed in range(SEEDS):
            fates = fates_of(RANDOM, count + TAIL, seed)
            yield records(fates[:count], fates[count:], mix, seed=seed, **options)

    def spread(shares):
        return f"{percent(fmean(shares))} ({percent(min(shares))})"

    for room in (115, 51):
        for mix in MIXES:
            fed, unfed = (list(seeds(mix, room=room, feedback_budget=budget)) for budget in (None, 0))
            soon = [each.within(SOON) for each in fed]
            came, came_unfed = ([each.within(math.inf) for each in runs] for runs in (fed, unfed))
            ratio, ratio_unfed = (fmean(map(byte_ratio, runs)) for runs in (fed, unfed))
            downlinks = fmean(daily(each, each.downlinks) for each in fed)
            cells = spread(soon), spread(came), f"{ratio:.2f}", f"{downlinks:.1f}"
            rows.append([room, mix, *cells, spread(came_unfed), f"{ratio_unfed:.2f}"])
            met += [(fmean(soon) >= 0.95, fmean(came_unfed) >= 0.99, ratio <= 1.5)] * (room == 115)
    header = ["Room", "Mix", f"Within {SOON}", "Delivered", "Bytes", "Downlinks a day"]
    print_table("30% random loss: mean (worst seed)", [*header, "Delivered, no downlinks", "Bytes"], rows)
    claims = f"95% within {SOON}", "99% without downlinks", "at most 1.5 times the bytes"
    passed = zip(claims, zip(*met, strict=True), strict=True)
    return min(verdict(all(each), f"{claim} for {sum(each)} mixes at room 115") for claim, each in passed)


def rationed(confirmed, bare):
    """The device asks for an ACK on only so many readings that it draws the day's downlinks."""
    share = min(DOWNLINKS / A_DAY / confirmed.downlinks, 1)
    dfr = share * confirmed.dfr + (1 - share) * bare.dfr
    return Outcome(dfr, share * confirmed.uplinks + 1 - share, share * confirmed.downlinks)


def native(link, mix, count, radio, room):
    """For each option its cell, and its airtime and downlinks a day with copies lost independently."""
    bare = run_bare(scenario(link, mix, count, radio, room=room))
    fits, airtime = bare.uplinks / count, daily(bare, sum(bare.daily_airtime))
    options = native_options(Scenario(SenderConfig(), link, FRP, count)).options
    pairs = [(option.independent, option.shared) for option in options]
    for pair in (*pairs, tuple(map(rationed, pairs[-1], pairs[0]))):
        shares = [percent(fits * (1 - each.dfr)) for each in pair]
        seconds = [f"{airtime * each.uplinks:.0f} s" for each in pair]
        downlinks = [f"{fits * A_DAY * each.downlinks:.0f}" for each in pair if each.downlinks]
        cell = ", ".join(" / ".join(dict.fromkeys(each)) for each in (shares, seconds, downlinks) if each)
        yield cell, airtime * pair[0].uplinks, pair[0].downlinks


def compact(link, mix, count, radio, room):
    """The same for the compact profile. A mix is padded to its largest reading, behind a length byte."""
    sizes = {size for _, size in PAYLOADS[mix]}
    size = max(sizes) + (len(sizes) > 1)
    if not (b := min((room - 1) // size, SenderConfig().b)):
        return "does not fit", None, None
    config = SenderConfig(compact=True, symbol_size=size, b=b, interval=INTERVAL, airtime=radio, mtu=room)
    tally = run(Scenario(config, link, FRP, count, size=size, feedback_budget=f"{DOWNLINKS}/d"))
    airtime, downlinks = tally.airtime_per_packet * A_DAY, tally.feedback_share * A_DAY
    return f"{percent(1 - tally.dfr)}, {airtime:.0f} s, {downlinks:.0f}", airtime, downlinks


def records_cell(tally):
    airtime, downlinks = daily(tally, sum(tally.daily_airtime)), daily(tally, tally.downlinks)
    shares = f"{percent(tally.within(math.inf))} ({percent(tally.within(SOON))})"
    return f"{shares}, {airtime:.0f} s" + f", {downlinks:.0f}" * bool(tally.downlinks)


def rivals(links, scale):
    count = math.ceil(SHORT * scale)
    channels = links | {"random": RANDOM, "clean": parse_channel("bernoulli:0")}
    cases = [("random", mix, SF9, 115) for mix in (*MIXES, "12 B", "4 B")]
    cases += [(name, "mast", SF9, 115) for name in links if "lorawan" in name and links[name].sent > SHORT]
    cases += [("clean", mix, SF9, 115) for mix in ("mast", "4 B")]
    cases += [("random", mix, SF9, 51) for mix in MIXES] + [
        ("random", mix, DR0, 11) for mix in ("4 B", "11 B")
    ]
    defaults, matched = [], []
    for name, mix, radio, room in cases:
        fates = fates_of(channels[name], count + TAIL)
        link = Trace(name, tuple((lost, 1) for lost in fates))
        theirs = [*native(link, mix, count, radio, room), compact(link, mix, count, radio, room)]

        def ours(fates=fates, mix=mix, radio=radio, room=room, **options):
            return records_cell(records(fates[:count], fates[count:], mix, radio=radio, room=room, **options))

        case = f"{name} ({fmean(fates[:count]):.0%}), {mix}" + f", room {room}" * (room != 115)
        defaults.append([case, ours(), *(cell for cell, _, _ in theirs)])
        matched.append([case])
        for _, airtime, downlinks in theirs:
            config = airtime and RecordConfig(allowance=airtime, airtime=radio)
            matched[-1].append(
                ours(config=config, feedback_budget=None if downlinks else 0) if config else ""
            )
    names = ["Bare", "NbTrans 2", "NbTrans 3", "Confirmed", f"Confirmed, {DOWNLINKS} a day", "Compact"]
    print_table("Delivered, airtime a day, downlinks a day", ["Link, readings", "Records", *names], defaults)
    print_table("Records, held to each rival's airtime and downlinks", ["Link, readings", *names], matched)
    return True


PARTS = {"traces": whole_traces, "small": small_room, "random": random_loss, "rivals": rivals}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    given = parser.parse_args()
    links = traces(given.folder)
    met = [PARTS[part](links, given.scale) for part in given.part or PARTS]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
