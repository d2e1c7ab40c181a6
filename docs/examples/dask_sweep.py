"""Sweep b and the feedback budget on a Dask cluster.

    pip install 'dask[distributed]'
    python docs/examples/dask_sweep.py [MESSAGES] [SCHEDULER_ADDRESS]

Without an address it starts a cluster on this machine. Workers elsewhere need alc_proto installed.
"""

import sys
from itertools import product

from dask.distributed import Client

from alc_proto import SenderConfig
from alc_proto.sim import Scenario, sweep


def main(messages="100000", address=None):
    scenarios = [
        Scenario(SenderConfig(b=b), "ge:0.2,0.4", messages=int(messages), feedback_budget=budget)
        for b, budget in product((2, 3), (0.0, 0.07, 1.0))
    ]
    with (
        Client(address)
        if address
        else Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client
    ):
        tallies = sweep(scenarios, client.get_executor())

    print("b,feedback_budget,dfr,dfr_low,dfr_high")
    for scenario, tally in zip(scenarios, tallies, strict=True):
        print(scenario.config.b, scenario.feedback_budget, tally.dfr, *tally.dfr_interval, sep=",")


if __name__ == "__main__":
    main(*sys.argv[1:])
