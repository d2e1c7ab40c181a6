"""Real UDP through the proxy, in real time, against the simulator on the same forward losses.

    python benchmarks/udp_agreement.py [--senders 60] [--messages 500] [--interval 0.25]

Each sender has a proxy of its own, whose seed gives it the losses of one simulated run. Feedback losses and
the scheme's choices are drawn afresh. The interval must be long enough for the machine to keep time.
"""

import argparse
import asyncio
import sys

from support.tables import print_table, verdict

from alc_proto import Proxy, ProxyConfig, ReceiverConfig, SenderConfig, connect, listen
from alc_proto.sim import Scenario, confidence, sweep

POINTS = (("bernoulli:0.5", 3, 0.75), ("ge:0.2,0.4", 2, 0.75))  # channel, b and FRP, where NACKs matter
WINDOW = 16


async def over_udp(given, channel, config, frp):
    """Each sender's failures, and the NACKs for each packet."""
    missing = [set(range(given.messages)) for _ in range(given.senders)]

    async def collect(receiver):
        async for message in receiver:
            missing[message.sender_id].discard(int.from_bytes(message.data))

    async def send(number, url):
        await asyncio.sleep(given.interval * number / given.senders)
        async with (
            Proxy("udp://127.0.0.1:0", url, ProxyConfig(channel=channel, frp=frp, seed=number)) as proxy,
            connect(proxy.url, config.model_copy(update={"sender_id": number})) as sender,
        ):
            for count in range(given.messages + WINDOW - 1):
                await sender.send(count.to_bytes(8))
        return sender.stats.packets

    async with listen("udp://127.0.0.1:0", ReceiverConfig(interval=given.interval)) as receiver:
        collector = asyncio.create_task(collect(receiver))
        packets = await asyncio.gather(*(send(number, receiver.url) for number in range(given.senders)))
    await collector
    return missing, receiver.stats.nacks / sum(packets)


def summary(failures, messages, burst):
    """The DFR of all senders together, and its interval."""
    positions = [number * messages + each for number, own in enumerate(failures) for each in own]
    total = messages * len(failures)
    return len(positions) / total, *confidence.interval(positions, total, WINDOW, burst)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--senders", type=int, default=60)
    parser.add_argument("--messages", type=int, default=500, help="from each sender")
    parser.add_argument("--interval", type=float, default=0.25, help="seconds")
    given = parser.parse_args()
    lines, met = [], []
    for channel, b, frp in POINTS:
        config = SenderConfig(scheme="selective", b=b, interval=given.interval)
        missing, nacks = asyncio.run(over_udp(given, channel, config, frp))
        tallies = sweep(Scenario(config, channel, frp, given.messages, seed=n) for n in range(given.senders))
        real, simulated = (
            summary(failures, given.messages, tallies[0].burst)
            for failures in (missing, [tally.failures for tally in tallies])
        )
        simulated_nacks = sum(t.receiver.nacks for t in tallies) / sum(t.sender.packets for t in tallies)
        met.append(simulated[1] <= real[0] <= simulated[2])
        rates = ["{:.2e} ({:.1e} to {:.1e})".format(*each) for each in (real, simulated)]
        lines.append([channel, b, frp, *rates, f"{nacks:.2f}, {simulated_nacks:.2f}"])
    header = ["Channel", "b", "FRP", "UDP", "Simulator", "NACKs a packet in each"]
    print_table(f"DFR of selective, {given.senders * given.messages:,} messages a cell", header, lines)
    sys.exit(not verdict(all(met), "the DFR over UDP lies in the simulator's 95% interval"))


if __name__ == "__main__":
    main()
