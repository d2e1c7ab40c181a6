"""Each stack as a tunnel: the commands of its receiving and its sending end.

    application -> entrance [sender] -> relay -> listener [receiver] -> outlet, the application again

The peers are set to miss as little as they can, knowing the path's delay and the size of the messages. We
are told the deadline alone.
"""

import shutil
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from support.trees import WORKING_TREE, NoReleaseError, released_tree

MARGIN = 0.03
"""SRT and RIST hold every message for their latency, which must end this long before the deadline."""
PATIENCE_MS = 2_000_000
"""Both would otherwise hang up on a dead return path. SRT 1.5.1 hangs up all the same if given an hour."""


@dataclass(frozen=True)
class Addresses:
    """Each is HOST:PORT."""

    entrance: str
    relay: str
    listener: str
    outlet: str


def latency_ms(case):
    return round(1000 * (case.deadline - case.round_trip / 2 - MARGIN))


def alc_program(tree):
    return ["env", "-C", str(tree), sys.executable, "-m", "alc_proto"]  # -m looks there first


class Udp:
    """No processes: the application writes to the relay, and the relay to the application."""

    title = "UDP"

    def lacks(self):
        return None


@dataclass(frozen=True)
class Srt:
    title: str
    packet_filter: str | None = None

    def lacks(self):
        return None if shutil.which("srt-live-transmit") else "srt-live-transmit (Debian: srt-tools)"

    def commands(self, case, size, at):
        options = f"latency={latency_ms(case)}&peeridletimeo={PATIENCE_MS}&payloadsize={size}"
        if self.packet_filter:
            options += f"&packetfilter={self.packet_filter}"
        # FEC packets are padded to the payload size, which a sender takes from -chunk.
        program = ["srt-live-transmit", "-loglevel:error", f"-chunk:{size}"]
        return (
            [*program, f"srt://{at.listener}?mode=listener&{options}", f"udp://{at.outlet}"],
            [*program, f"udp://{at.entrance}", f"srt://{at.relay}?mode=caller&{options}"],
        )


@dataclass(frozen=True)
class Rist:
    """The main profile, which keeps data and control on one port."""

    eager: bool = True
    """Otherwise it keeps its defaults, whose congestion control suits a link of finite rate."""

    title = "RIST"
    EAGER = "reorder-buffer=1&rtt-min=5&rtt-max=10&congestion-control=0"
    """Ask for a lost packet at once and often. That misses less than the defaults, or the true round trip."""

    def lacks(self):
        found = shutil.which("ristsender") and shutil.which("ristreceiver")
        return None if found else "ristsender and ristreceiver (Debian: rist-tools)"

    def commands(self, case, size, at):
        options = f"buffer={latency_ms(case)}&session-timeout={PATIENCE_MS}" + f"&{self.EAGER}" * self.eager
        common = ["-p", "1", "-S", "0", "-v", "3"]  # the profile, no statistics, errors only
        return (
            ["ristreceiver", *common, "-i", f"rist://@{at.listener}?{options}", "-o", f"udp://{at.outlet}"],
            ["ristsender", *common, "-i", f"udp://@{at.entrance}", "-o", f"rist://{at.relay}?{options}"],
        )


class Kcp:
    title = "KCP"

    def lacks(self):
        return None if find_spec("kcp") else "the kcp package (pip install '.[bench]')"

    def commands(self, case, size, at):
        program = [sys.executable, str(Path(__file__).with_name("kcp_tunnel.py"))]
        return [*program, "receive", at.listener, at.outlet], [*program, "send", at.entrance, at.relay]


@dataclass(frozen=True)
class Alc:
    title: str
    released: bool = False
    send_flags: tuple[str, ...] = ()
    receive_flags: tuple[str, ...] = ()

    def lacks(self):
        try:
            self._tree()
        except NoReleaseError as error:
            return f"its source ({error})"
        return None

    def commands(self, case, size, at):
        program = alc_program(self._tree())
        receive = ["receive", f"udp://{at.listener}", "--to", f"udp://{at.outlet}"]
        send = ["send", f"udp://{at.relay}", "--from", f"udp://{at.entrance}", f"--deadline={case.deadline}"]
        return [*program, *receive, *self.receive_flags], [*program, *send, *self.send_flags]

    def _tree(self):
        return released_tree() if self.released else WORKING_TREE


class TwoWay:
    title = "alc tunnel"

    def lacks(self):
        return None

    def commands(self, case, size, at):
        program = [*alc_program(WORKING_TREE), "tunnel"]
        serve = ["serve", f"udp://{at.listener}", "--to", f"udp://{at.outlet}"]
        dial = ["dial", f"udp://{at.relay}", "--from", f"udp://{at.entrance}", f"--deadline={case.deadline}"]
        return [*program, *serve], [*program, *dial]


PEERS = {
    "udp": Udp(),
    "srt": Srt("SRT"),
    "srt-fec": Srt("SRT, FEC", "fec,cols:4,rows:4,arq:always"),
    "rist": Rist(),
    "kcp": Kcp(),
}
OURS = {"ours": Alc("Ours"), "release": Alc("Release", released=True)}


def runnable(tunnels):
    """The tunnels that can run here, and what each of the others lacks, which is also printed."""
    absent = {name: what for name, tunnel in tunnels.items() if (what := tunnel.lacks())}
    for name, what in absent.items():
        print(f'The column "{tunnels[name].title}" is empty: it needs {what}.\n', flush=True)
    return {name: tunnel for name, tunnel in tunnels.items() if name not in absent}, absent
