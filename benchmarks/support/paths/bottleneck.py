"""The links of finite rate, and one cell of their table: one tunnel through `alc proxy`.

    application -> entrance [sender] -> relay -> alc proxy -> listener [receiver] -> outlet

Here the relay only counts bytes. The proxy's clock starts at the first datagram that the relay passes, and
the judged messages start a fixed time later, so every tunnel meets a stall or a trace at the same point.
"""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from support.paths.cases import Case
from support.paths.cell import LISTENER_PORT, Application, own_host, tunnel_end, tunnel_ends
from support.paths.relay import IP_AND_UDP, Relay, stamping_socket
from support.paths.tunnels import Udp, alc_program
from support.trees import WORKING_TREE

PROXY_PORT = 20404
DELAY = 0.025  # seconds, each way
FASTEST_PROBES = 10  # a second
HEADROOM = 0.15
"""The share of the deadline that SRT and RIST leave unused.

They hold each message for their latency plus the delay that they saw at the start, which includes a wait in
the queue. Without headroom, SRT delivers every message just too late on the slow link and on a trace.
"""


@dataclass(frozen=True)
class Link:
    """A link, and the feed that is offered to it. Times are in seconds."""

    load: float
    """The share of `rate` that plain UDP would use."""
    loss: float = 0
    """On the way out, after the queue."""
    rate: int = 128_000
    """Bits a second. With a trace, it only sets the feed and the queue."""
    queue: float = 0.25
    size: int = 200
    deadline: float = 1
    stall: tuple[float, float] | None = None
    """When it begins, counted from the first judged message, and how long it lasts."""
    max_datagram: int | None = None
    trace: Path | None = None
    warm_up: float = 4
    seconds: float = 25

    @property
    def messages_a_second(self):
        return self.load * self.rate / 8 / (self.size + IP_AND_UDP)

    def as_case(self):
        """The feed, and the path as the peers are told it: its delay includes sending and headroom."""
        delay = DELAY + 8 * (self.size + IP_AND_UDP) / self.rate + HEADROOM * self.deadline
        messages = max(1, round(self.seconds * self.messages_a_second))
        return Case(0, 0, 2 * delay, self.deadline, self.messages_a_second, messages=messages)

    def proxy_flags(self):
        rate = f"{self.rate}bit/s"
        if self.trace:
            rate = f"mahimahi:{self.trace}"
        elif self.stall:
            begins = self.warm_up + self.stall[0]
            rate = f"{rate},0@{begins}s,{rate}@{begins + self.stall[1]}s"
        queue = round(self.rate * self.queue / 8)
        flags = [f"--rate={rate}", f"--queue={queue}B", f"--loss={self.loss}", f"--delay={DELAY}"]
        return flags + [f"--max-datagram={self.max_datagram}"] * bool(self.max_datagram)


LINKS = {
    "roomy": Link(0.5, 0.1),
    "tight": Link(0.9, 0.1),
    "over": Link(1.1),
    "shallow": Link(0.9, 0.1, queue=0.05),
    "deep": Link(0.8, 0.02, rate=328_000, queue=2, size=300, deadline=0.5),
    "stall": Link(0.4, rate=656_000, queue=2, size=300, deadline=0.5, stall=(4, 1)),
    "slow": Link(0.5, rate=2400, queue=13.6, size=100, deadline=5, warm_up=10, seconds=45),
    "small-mtu": Link(0.13, 0.02, rate=1_000_000, size=300, deadline=0.2, max_datagram=548),
}


def cellular(trace):
    return Link(0.3, rate=800_000, queue=2.5, size=300, deadline=0.5, trace=trace.resolve(), seconds=30)


def run_cell(link, tunnel, seed):
    host, case = own_host(), link.as_case()
    proxy = host, PROXY_PORT
    with ExitStack() as stack:
        outlet = stack.enter_context(stamping_socket(host))
        listener = outlet.getsockname() if isinstance(tunnel, Udp) else (host, LISTENER_PORT)
        urls = [f"udp://{host}:{port}" for _, port in (proxy, listener)]
        command = [*alc_program(WORKING_TREE), "proxy", *urls, *link.proxy_flags(), f"--seed={seed}"]
        stack.enter_context(tunnel_end(command, proxy))
        relay = stack.enter_context(closing(Relay(replace(case, round_trip=0), seed, proxy)))
        entrance = stack.enter_context(tunnel_ends(tunnel, case, link.size, relay, listener, outlet))
        application = Application(relay, outlet, entrance, link.size)
        application.warm_up_for(link.warm_up, 1 / min(case.rate, FASTEST_PROBES))
        return application.measure(case, seed)
