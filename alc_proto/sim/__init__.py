"""The production cores on a virtual clock."""

from alc_proto.sim.scenario import Scenario, Tally
from alc_proto.sim.sweeps import sweep

__all__ = ["Scenario", "Tally", "sweep"]
