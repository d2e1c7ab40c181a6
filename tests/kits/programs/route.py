"""What lies between a client and its server: a tunnel, and the paths that the proxy imitates."""

from contextlib import contextmanager

from kits.cli_kit import started
from kits.programs import HOST

CLEAN = {"delay": "100ms"}
LOSSY = CLEAN | {"channel": "bernoulli:0.2", "feedback_channel": "same"}
BURSTS = LOSSY | {"channel": "ge:0.0625,0.25"}  # 20% too, in runs of 4 datagrams on average
BOTTLENECK = LOSSY | {"channel": "bernoulli:0.05", "rate": "256kbit/s"}


def url_of(port):
    return f"udp://{HOST}:{port}"


def port_of(url):
    return int(url.rpartition(":")[2])


@contextmanager
def serving_end(port, *options):
    """Gives the port at which it listens, as the other two do."""
    with started("tunnel", "serve", url_of(0), "--to", url_of(port), *options) as end:
        yield port_of(end.url)


@contextmanager
def proxy(port, path):
    options = [f"--{name.replace('_', '-')}={value}" for name, value in path.items()]
    with started("proxy", url_of(0), url_of(port), *options) as running:
        yield port_of(running.url)


@contextmanager
def dialling_end(port, *options):
    """It has connected, as a tunnel usually has before a program starts."""
    with started("tunnel", "dial", url_of(port), "--from", url_of(0), *options) as end:
        end.said("connected to the serving end")
        yield port_of(end.url)
