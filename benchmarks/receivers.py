"""One stream coded for three receivers, against a stream for each: python benchmarks/receivers.py

Each receiver has its own losses, and the same ones in every row. Airtime is the sender's, on a medium where
one transmission reaches them all.
"""

import argparse
from random import Random
from typing import NamedTuple

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore

RECEIVERS = 3
SIZE = 8
RADIO = "lora:sf=10,bw=125"
WINDOW = 16


class Result(NamedTuple):
    dfr: float
    """Of all (message, receiver) pairs."""
    failures: int
    airtime: float
    """Seconds for each message."""


def stream(ids, b, loss, frp, messages, seed):
    """A message a tick to the receivers in `ids`. Returns failures, and airtime for each message."""
    config = SenderConfig(interval=1.0, b=b, window=WINDOW, receivers=len(ids), airtime=RADIO)
    sender = SenderCore(config, 0.0, first=0, slotted=True)
    ends = [
        (ReceiverCore(ReceiverConfig(interval=1.0, receiver_id=i), 0.0), Random(f"{seed}/{i}")) for i in ids
    ]
    contents, sent, failures = Random(seed), [], messages * len(ids)
    ticks = messages + WINDOW - 1  # so that the last judged message has all its chances
    for tick in range(ticks):
        sent.append(contents.randbytes(SIZE))
        sender.send(sent[-1], tick)
        packet = sender.poll(tick)
        for receiver, rng in ends:
            lost, heard = rng.random() < loss, rng.random() < frp
            if not lost:
                receiver.receive(packet, None, tick)
            while receiver.messages:
                message = receiver.messages.popleft()
                assert message.data == sent[message.seq]
                failures -= message.seq < messages
            while answer := receiver.poll(tick + 0.5):
                if heard:
                    sender.receive(answer[0], tick + 0.5)
        sender.outcomes.clear()
    return failures, sender.stats.airtime / ticks


def measure(shared, b, loss=0.4, frp=0.5, messages=10_000, seed=1):
    groups = [range(RECEIVERS)] if shared else [[i] for i in range(RECEIVERS)]
    failures, airtime = map(
        sum, zip(*[stream(ids, b, loss, frp, messages, seed) for ids in groups], strict=True)
    )
    return Result(failures / (messages * RECEIVERS), failures, airtime)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=10_000)
    parser.add_argument("--loss", type=float, default=0.4)
    parser.add_argument("--frp", type=float, default=0.5)
    parser.add_argument("--seed", type=int, default=1)
    options = vars(parser.parse_args())
    print("| Streams | b | Failures | DFR | Airtime a message |\n|---|--:|--:|--:|--:|")
    for name, shared, choices in (("one each", False, (2, 3)), ("one for all", True, (2, 3, 4))):
        for b in choices:
            dfr, failures, airtime = measure(shared, b, **options)
            print(f"| {name} | {b} | {failures} | {dfr:.1e} | {airtime * 1000:.0f} ms |", flush=True)


if __name__ == "__main__":
    main()
