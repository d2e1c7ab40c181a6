"""A plain UDP service and its client, for the tunnel profile of compose.yaml. Neither knows of alc."""

import argparse
import itertools
import signal
import socket
import sys
import time
from contextlib import suppress

INTERVAL = 0.5  # seconds between requests
PATIENCE = 3  # seconds; a request and its reply may each take the tunnel's default deadline of 1 s
LARGEST = 65535


def serve(sock, address):
    """Send each datagram back to where it came from."""
    sock.bind(address)
    print("answering on {}:{}".format(*address), file=sys.stderr)
    while True:
        sock.sendto(*sock.recvfrom(LARGEST))


def check(sock, address):
    """Fail unless the service answers."""
    sock.settimeout(1)
    sock.connect(address)
    sock.send(b"check")
    sock.recv(LARGEST)


def ask(sock, address):
    """Send numbered requests at a steady rate, each only once, and print what becomes of them."""
    print("asking {}:{}".format(*address), file=sys.stderr)
    waiting = {}
    for number in itertools.count(1):
        waiting[number] = now = time.monotonic()
        sock.sendto(f"{number} {now}".encode(), address)  # with its time, so that a late reply has one too
        for reply in replies(sock, until=now + INTERVAL):
            answered, sent = reply.split()
            waiting.pop(int(answered), None)
            print(f"request {int(answered)}: reply in {(time.monotonic() - float(sent)) * 1000:.0f} ms")
        for overdue in [each for each, sent in waiting.items() if time.monotonic() - sent >= PATIENCE]:
            del waiting[overdue]
            print(f"request {overdue}: no reply in {PATIENCE} s")


def replies(sock, until):
    with suppress(TimeoutError):
        while (left := until - time.monotonic()) > 0:
            sock.settimeout(left)
            yield sock.recv(LARGEST)


def main():
    roles = {role.__name__: role for role in (serve, check, ask)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=roles)
    parser.add_argument("address", metavar="HOST:PORT")
    arguments = parser.parse_args()
    host, _, port = arguments.address.rpartition(":")

    for stop in signal.SIGTERM, signal.SIGINT:  # a container's process 1 gets only the signals it handles
        signal.signal(stop, lambda *_: sys.exit(0))
    sys.stdout.reconfigure(line_buffering=True)
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        roles[arguments.role](sock, (socket.gethostbyname(host), int(port)))


if __name__ == "__main__":
    main()
