"""A receiver's core for one application with one port, for tests that write the events themselves."""

from alc_proto.core.lorawan.application import Application
from alc_proto.core.lorawan.fleet import FleetCore
from kits.lorawan.server import FPORT


def fleet_core(config, now=0, saved=None, downlink_rate=None):
    return FleetCore(config, now, [Application({FPORT: config}, downlink_rate=downlink_rate)], saved)
