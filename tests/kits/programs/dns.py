"""dnspython's stub resolver asks dnsmasq, which has only its own records. Each query has a new socket."""

import asyncio
import subprocess
import time
from contextlib import asynccontextmanager
from importlib.metadata import version

from dns.asyncresolver import Resolver
from dns.resolver import LifetimeTimeout

from kits.cli_kit import free_port, started
from kits.programs import HOST, Result, Server, executable

DNSMASQ = executable("dnsmasq")
ADDRESSES = {f"host{n}.alc.test": f"192.0.2.{n}" for n in range(1, 41)}
AT_ONCE = 4
LARGE_NAME, LARGE_TEXT = "large.alc.test", [letter * 250 for letter in "abcdefghijkl"]
LARGEST_ANSWER = 4096  # bytes; with less, the resolver would turn to TCP

_VERSION = subprocess.check_output([DNSMASQ, "--version"], text=True).split()[2]
TITLE = (
    f"dnspython {version('dnspython')} and dnsmasq {_VERSION}: "
    f"{len(ADDRESSES)} lookups, {AT_ONCE} at once, then an answer of 3 kB"
)
FIGURES = "slowest lookup {slowest:.2f} s, {timeouts:g} timed out"


async def run_client(port):
    resolver = Resolver(configure=False)
    resolver.nameservers, resolver.port = [HOST], port
    resolver.use_edns(payload=LARGEST_ANSWER)
    names, figures = iter(ADDRESSES), {"slowest": 0.0, "timeouts": 0}

    async def look_up(name, kind):
        """One that the resolver gives up is counted, and made again."""
        began = time.monotonic()
        while True:
            try:
                (record,) = await resolver.resolve(name, kind, source=HOST)
            except LifetimeTimeout:
                figures["timeouts"] += 1
            else:
                figures["slowest"] = max(figures["slowest"], time.monotonic() - began)
                return record

    async def look_up_addresses():
        for name in names:
            assert (await look_up(name, "A")).address == ADDRESSES[name]

    start = time.monotonic()
    await asyncio.gather(*[look_up_addresses() for _ in range(AT_ONCE)])
    assert [part.decode() for part in (await look_up(LARGE_NAME, "TXT")).strings] == LARGE_TEXT
    return Result(time.monotonic() - start, figures)


@asynccontextmanager
async def serving():
    port = free_port()
    with started(
        *("--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/alc.test/"),
        *("--bind-interfaces", f"--listen-address={HOST}", f"--port={port}"),
        f"--edns-packet-max={LARGEST_ANSWER}",
        f"--txt-record={LARGE_NAME},{','.join(LARGE_TEXT)}",
        *[f"--host-record={name},{address}" for name, address in ADDRESSES.items()],
        program=[DNSMASQ],
    ) as server:
        server.said("started")
        yield Server(port, run_client)
