"""The adaptive scheme against the paper's at equal airtime, and against other designs at equal bytes.

    python benchmarks/rivals.py [--part airtime|bytes] [--compact] [--no-feedback]
                                 [--size BYTES] [--scale 0.1]

All meet the same losses and the same deadline of 16 packets.

airtime: a scheme's DFR at the adaptive scheme's airtime is interpolated, on a log scale, between the two
values of b around it. That flatters it: alternating between the two would give the higher, linear mean.

bytes: a rival pays the header of `none`, nothing to name a parity symbol and one byte to name a repeat, and
spends the rest of the adaptive scheme's bytes on repairs. It is tuned on the very losses that it is judged
on. Reed-Solomon needs no feedback, so it runs again with the bytes of the feedback received added to its own.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import islice, product
from random import Random

from support import rival_codes as codes
from support.simulation import PAPER, POINTS, rate, sweep_named, until
from support.tables import print_table

from alc_proto import SenderConfig
from alc_proto.channels import parse_channel
from alc_proto.sim import Scenario
from alc_proto.sim.run import feedback_losses, run

RADIO = "lora:sf=9"
FRP = 0.25
FEEDBACK = {"none": {"frp": 0.0}, "7% budget": {"feedback_budget": 0.07}, f"FRP {FRP}": {"frp": FRP}}
TUNING = 40_000  # messages on which a rival's variants are ranked; the best few then run in full
FINALISTS = 3


def scenario(given, scheme, b, channel, **fields):
    profile = {"compact": True, "symbol_size": given.size} if given.compact else {}
    config = SenderConfig(scheme=scheme, b=b, interval=60, airtime=RADIO, **profile)
    return Scenario(config, channel, size=given.size, seed=given.seed, **fields)


def airtime(given):
    found = {}

    def add(keys):
        effort = until(200, 100_000, given.scale)
        found.update(sweep_named({key: scenario(given, *key, frp=FRP, **effort) for key in keys}))

    def around(scheme, b, channel):
        """The two values of b whose airtimes lie around the adaptive scheme's, by the runs so far."""
        allowed, low = found["adaptive", b, channel].airtime_per_packet, b
        while low > 1 and (tally := found.get((scheme, low, channel))) and tally.airtime_per_packet > allowed:
            low -= 1
        while (
            (tally := found.get((scheme, low + 1, channel)))
            and tally.airtime_per_packet <= allowed
            and low < 15
        ):
            low += 1
        return [(scheme, low, channel), (scheme, low + 1, channel)]

    names = (*PAPER, "adaptive")
    add((scheme, *point) for point in POINTS for scheme in names)
    while wanted := {key for p in POINTS for scheme in PAPER for key in around(scheme, *p)} - found.keys():
        add(sorted(wanted))

    equal_b, equal_airtime = [], []
    for b, channel in POINTS:
        tallies = [found[scheme, b, channel] for scheme in names]
        equal_b.append([channel, b, *(f"{rate(t)}, {t.airtime_per_packet * 1000:.0f} ms" for t in tallies)])
        allowed = tallies[-1].airtime_per_packet
        rates = [
            interpolated(*(found[key] for key in around(scheme, b, channel)), allowed) for scheme in PAPER
        ]
        equal_airtime.append([channel, f"{allowed * 1000:.0f} ms", *rates, rate(tallies[-1])])
    print_table(f"Equal b: DFR and airtime a packet (FRP {FRP}, {RADIO})", ["Channel", "b", *names], equal_b)
    print_table("Equal airtime: DFR", ["Channel", "Airtime", *names], equal_airtime)


def interpolated(below, above, seconds):
    step = above.airtime_per_packet - below.airtime_per_packet
    share = min(max((seconds - below.airtime_per_packet) / step, 0), 1) if step > 0 else 1
    low, high = (math.log(max(len(t.failures), 0.5) / t.messages) for t in (below, above))
    return f"{math.exp(low + share * (high - low)):.1e}"


def best_of(variants, failures, messages):
    """The variant with the fewest failures, and those."""
    ranked = sorted(variants, key=lambda variant: len(failures(min(messages, TUNING), *variant)))
    return min(((v, failures(messages, *v)) for v in ranked[:FINALISTS]), key=lambda pair: len(pair[1]))


def bytes_row(given, b, channel, feedback):
    # Without feedback the two are close, and a rival that is tuned on a short run would win by that alone.
    effort = until(10_000, 400_000, given.scale) if feedback == "none" else until(200, 120_000, given.scale)
    ours = scenario(given, "adaptive", b, channel, **FEEDBACK[feedback], **effort)
    tally = run(ours)
    messages, ticks = tally.messages, tally.messages + codes.WINDOW
    losses = list(islice(parse_channel(channel).losses(Random(given.seed)), ticks))
    unheard = list(islice(feedback_losses(ours), ticks))
    plain = run(replace(scenario(given, "none", 1, channel), messages=1)).bytes_per_packet
    spare = tally.bytes_per_packet - plain
    frame = tally.receiver.bytes_sent / max(tally.receiver.feedback_frames, 1)
    back = frame * tally.sender.feedback_frames / tally.sender.packets

    def shown(failures):
        return f"{len(failures) / messages:.2e}" if failures else f"0 of {messages}"

    def reed_solomon(extra):
        repairs = extra / given.size
        layout, counted = best_of(
            codes.block_layouts(),
            lambda n, *layout: codes.block_failures(losses, n, repairs, *layout),
            messages,
        )
        decoded = codes.reed_solomon_failures(losses, messages, repairs, *layout, given.size)
        assert decoded == counted, "zfec did not decode what any k symbols should"
        return f"{shown(decoded)} (k={layout[0]})"

    def repeats(count, *policy):
        repairs = spare / (given.size + 1)
        return codes.retransmission_failures(losses, count, repairs, *policy, unheard, ours.feedback_budget)

    retransmission = shown(best_of(codes.RETRANSMISSION_POLICIES, repeats, messages)[1])
    cost = [f"{tally.bytes_per_packet:.1f}", f"{back:.1f}"]
    rivals = [reed_solomon(spare), reed_solomon(spare + back) if back else "", retransmission]
    return [channel, b, feedback, *cost, shown(tally.failures), *rivals]


def equal_bytes(given):
    cases = product(["none"] if given.no_feedback else FEEDBACK, POINTS)
    with ProcessPoolExecutor() as pool:
        rows = [pool.submit(bytes_row, given, *point, back) for back, point in cases]
    header = ["Channel", "b", "Feedback", "Bytes out", "Bytes back", "adaptive"]
    header += ["Reed-Solomon", "With the bytes back too", "Retransmission"]
    print_table("Equal bytes a packet: DFR", header, [row.result() for row in rows])


def main():
    parts = {"airtime": airtime, "bytes": equal_bytes}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", choices=parts, action="append", help="default: all")
    parser.add_argument("--compact", action="store_true", help="the compact profile in place of the standard")
    parser.add_argument("--no-feedback", action="store_true", help="of the part bytes, only those rows")
    parser.add_argument("--size", type=int, default=16, help="bytes in a message")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print(f"{given.size}-byte messages, {'compact' if given.compact else 'standard'} profile")
    for name in given.part or parts:
        parts[name](given)


if __name__ == "__main__":
    main()
