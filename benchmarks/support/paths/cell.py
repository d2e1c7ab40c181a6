"""One cell of the table: one tunnel on one path. This process is the application at both ends, and the relay.

The tunnel first carries about a dozen probes over a path that only delays, so that it is up and has seen the
round trip. Losses and the count of bytes begin with the first judged message, and end a round trip after the
last one's deadline.
"""

import math
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random

from support.paths.relay import Relay, arrivals, stamping_socket
from support.paths.tunnels import MARGIN, Addresses, Udp

ENTRANCE_PORT, LISTENER_PORT = 20400, 20402  # below those that the kernel hands out
START_LIMIT = 30  # seconds
PROBE_EVERY = 0.25
WARM_UP_PROBES, WARM_UP_EVERY = 10, 0.05
LATE = MARGIN / 2
MOST_LATE = 0.002
"""A cell cannot be judged if a greater share of its messages, or of the relay's datagrams, left LATE."""
SMALLEST = 8  # bytes of a message: random ones, so that each is unlike the others


class TunnelError(Exception):
    pass


@dataclass(frozen=True)
class Result:
    missed: float
    """Percent, late or never."""
    never: float
    """Percent that had not come out when the run ended."""
    bytes_out: float
    bytes_back: float
    repeated: int
    corrupt: int
    worst_lateness: float
    """Seconds by which the generator or the relay was behind, at worst."""
    ran_late: bool


class Application:
    """Puts messages into the tunnel, and notes when they come out. It turns the relay while it waits."""

    def __init__(self, relay, outlet, entrance, size):
        self._relay, self._outlet, self._entrance, self._size = relay, outlet, entrance, size
        self._came_out = []

    def warm_up(self, case):
        give_up = time.monotonic() + START_LIMIT
        while not self._came_out:
            if time.monotonic() > give_up:
                raise TunnelError(f"nothing came through in {START_LIMIT} s")
            self._send_probe(PROBE_EVERY)
        for _ in range(WARM_UP_PROBES):
            self._send_probe(WARM_UP_EVERY)
        self._wait_until(time.monotonic() + case.deadline)

    def warm_up_for(self, seconds, pause):
        """Send probes until so long after the tunnel's first datagram, whether or not they come through."""
        give_up = time.monotonic() + START_LIMIT
        while (left := self._relay.out.first_passed + seconds - time.monotonic()) > pause:
            if math.isinf(left) and time.monotonic() > give_up:
                raise TunnelError(f"nothing was sent in {START_LIMIT} s")
            self._send_probe(pause)
        self._wait_until(self._relay.out.first_passed + seconds)

    def _send_probe(self, pause):
        self._outlet.sendto(bytes(self._size), self._entrance)
        self._wait_until(time.monotonic() + pause)

    def measure(self, case, seed):
        rng = Random(f"messages {seed}")
        messages = [rng.randbytes(self._size) for _ in range(case.clean_messages + case.messages)]
        went_in, lateness, start = {}, [], time.monotonic()
        self._relay.begin_losses(start + case.due(case.clean_messages))
        for number, message in enumerate(messages):
            due = start + case.due(number)
            self._wait_until(due)
            went_in[message] = time.monotonic()
            self._outlet.sendto(message, self._entrance)
            lateness.append(went_in[message] - due)
        self._wait_until(time.monotonic() + case.deadline + case.round_trip)
        return self._judge(case, went_in, messages[case.clean_messages :], lateness)

    def _wait_until(self, when):
        relay = self._relay
        while (now := time.monotonic()) < when:
            pause = max(0, min(when, relay.next_due()) - now)
            for sock in select.select([relay.near, relay.far, self._outlet], [], [], pause)[0]:
                if sock is self._outlet:
                    self._came_out += [(message, came) for message, _, came in arrivals(sock)]
                else:
                    relay.read(sock)
            relay.release()

    def _judge(self, case, went_in, judged, lateness):
        came_out = [(message, came) for message, came in self._came_out if message != bytes(self._size)]
        first_out = dict(reversed(came_out))
        delays = [first_out.get(message, math.inf) - went_in[message] for message in judged]
        out, back = self._relay.out, self._relay.back
        timings = lateness, out.lateness + back.lateness
        return Result(
            missed=100 * sum(delay > case.deadline for delay in delays) / len(judged),
            never=100 * delays.count(math.inf) / len(judged),
            bytes_out=out.bytes / len(judged),
            bytes_back=back.bytes / len(judged),
            repeated=len(came_out) - len(first_out),
            corrupt=len(first_out.keys() - went_in.keys()),
            worst_lateness=max(max(each, default=0) for each in timings),
            ran_late=any(sum(late > LATE for late in each) > MOST_LATE * len(each) for each in timings),
        )


def own_host():
    """A loopback address made from the process id, so that cells in parallel can use the same ports."""
    return socket.inet_ntoa((0x7F40_0000 | os.getpid()).to_bytes(4))


def is_bound(address):
    host, port = address
    entry = f": {int.from_bytes(socket.inet_aton(host), sys.byteorder):08X}:{port:04X} "
    return entry in Path("/proc/net/udp").read_text()


@contextmanager
def tunnel_end(command, address):
    """Run a command that listens on an address. It must last as long as the block."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("ALC_")}
    with tempfile.TemporaryFile("w+", errors="replace") as log:

        def failure(what):
            log.seek(0)
            return TunnelError(f"`{' '.join(command)}` {what}: {log.read()[-600:].strip()}")

        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)
        try:
            give_up = time.monotonic() + START_LIMIT
            while not is_bound(address):
                if process.poll() is not None or time.monotonic() > give_up:
                    raise failure("did not start")
                time.sleep(0.05)
            yield
            if process.poll() is not None:
                raise failure(f"ended early with status {process.returncode}")
        finally:
            process.kill()
            process.wait()


@contextmanager
def tunnel_ends(tunnel, case, size, relay, listener, outlet):
    """Run the tunnel's receiver and sender, if it has them. Gives the address at which messages go in."""
    if isinstance(tunnel, Udp):
        yield relay.near.getsockname()
        return
    entrance = listener[0], ENTRANCE_PORT
    addresses = entrance, relay.near.getsockname(), listener, outlet.getsockname()
    receive, send = tunnel.commands(case, size, Addresses(*[f"{host}:{port}" for host, port in addresses]))
    with tunnel_end(receive, listener), tunnel_end(send, entrance):
        yield entrance


def run_cell(case, size, tunnel, seed):
    host = own_host()
    with ExitStack() as stack:
        outlet = stack.enter_context(stamping_socket(host))
        listener = outlet.getsockname() if isinstance(tunnel, Udp) else (host, LISTENER_PORT)
        relay = stack.enter_context(closing(Relay(case, seed, listener)))
        entrance = stack.enter_context(tunnel_ends(tunnel, case, size, relay, listener, outlet))
        application = Application(relay, outlet, entrance, size)
        application.warm_up(case)
        return application.measure(case, seed)
