"""One stream coded for three receivers, against a stream for each: python benchmarks/receivers.py

Each receiver has its own losses, and the same ones in every row. Airtime is the sender's, on a medium where
one transmission reaches them all.
"""

import argparse

from kits.shared_stream import measure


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
