"""For the tests of a service: a virtual clock, and a network with loss and outages that runs on it."""

from alc_proto.testing.loop import VirtualLoop, run
from alc_proto.testing.network import Network

__all__ = ["Network", "VirtualLoop", "run"]
