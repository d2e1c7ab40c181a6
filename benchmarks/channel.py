"""Senders on one half-duplex channel, a stand-in on a virtual clock: python benchmarks/channel.py

It prints Markdown tables, in about a minute.
"""

import argparse
import logging

from kits.air import Air
from kits.world import arrived
from support.tables import table

EVENTS = 500
TICKS = 500


def delivered(**options):
    air = Air(**options)
    air.report_events(EVENTS, apart=0.05)
    return f"{arrived(air.records):.1%}"


def first_delivered(sensors, **options):
    """Of each run's only event, so that nothing has been learned."""
    runs = [Air(seed, sensors=sensors, **options).report_events(1, apart=0.05) for seed in range(EVENTS)]
    return f"{arrived([record for records in runs for record in records]):.1%}"


def events():
    fleets = {
        "2": {"sensors": 2},
        "3": {"sensors": 3},
        "3, with ids 1 to 3": {"ids": [1, 2, 3]},
        "6": {"sensors": 6},
    }
    radios = {
        "SF7": {"airtime": "lora:sf=7"},
        "SF9": {"airtime": "lora:sf=9"},
        "SF10": {},
        "SF10, deadline 10 s": {"deadline": 10},
        "SF10, deadline 30 s": {"deadline": 30},
    }
    rows = [
        [name, *[delivered(**fleet, **radio) for radio in radios.values()]] for name, fleet in fleets.items()
    ]
    rows += [
        [f"{sensors}, first event", *[first_delivered(sensors, **radio) for radio in radios.values()]]
        for sensors in (2, 3, 6)
    ]
    return table(
        "Delivered, of events that each sender reports 50 ms after the last", ["Senders", *radios], rows
    )


def periodic():
    def cell(sensors, interval, budget):
        air = Air(sensors=sensors, interval=interval, receiving={"feedback_budget": budget})
        air.report_readings(TICKS, interval)
        packets = air.packets()
        return f"{arrived(air.records):.1%} · {sum(frame.collided for frame in packets) / len(packets):.0%}"

    rows = [
        [f"{sensors}, every {interval} s", *[cell(sensors, interval, budget) for budget in (None, 0.07, 0)]]
        for sensors, interval in ((2, 3), (2, 60), (10, 600))
    ]
    header = ["Senders", "All answered", "7% answered", "No feedback"]
    return table("Delivered · packets that collided, of periodic senders that start together", header, rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    logging.disable(logging.WARNING)
    print(events(), periodic(), sep="\n\n")
