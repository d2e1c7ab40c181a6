"""The node, the oracle and the fleet of the records profile."""

import math
from itertools import repeat

from alc_proto import RecordConfig, RecordSender
from kits.lorawan.fleet import DAY, NO_FAULTS, BaseFleet
from kits.lorawan.node import Node
from kits.lorawan.oracle import Oracle
from kits.lorawan.server import FPORT

MIXED = ((1, 4), (1, 4), (2, 11), (200, 23))
"""The (FPort, size) of a device's readings, of which each takes one at random."""

_MINUTE, _SHARE_OF_AGE = 60.0, 0.01  # A time that is not marked as an estimate is right within either.


class RecordOracle(Oracle):
    def __init__(self, budget, seed):
        super().__init__(None, None, budget, seed)

    def undelivered(self, before=math.inf):
        """Of the readings that were taken before this time."""
        taken = (reading for readings in self.readings.values() for reading in readings.values())
        return [reading for reading in taken if reading.time < before and not reading.deliveries]

    def delivered(self, delivery):
        super().delivered(delivery)
        self.counts["estimated"] += delivery.estimated

    def _tolerance(self, delivery, reading):
        if delivery.estimated:
            return math.inf
        newest = next(reversed(self.readings[delivery.dev_eui].values()))
        return max(_MINUTE, _SHARE_OF_AGE * (newest.time - reading.time))

    def _is_feedback(self, item):
        """A stale request does no harm, so a queue may hold several."""
        return False


class RecordNode(Node):
    """Its clock starts again at each boot. `room` is the longest payload that its radio takes."""

    def __init__(self, *parts, kinds=MIXED, room=115, keeps_history=True, **options):
        self.kinds, self.room, self.keeps_history = kinds, room, keeps_history
        self.sender = None
        super().__init__(*parts, **options)

    def boot(self):
        saved = self.sender.save() if self.sender and self.keeps_history else None
        self.sender = RecordSender(RecordConfig(fport=FPORT, seed=self._rng.getrandbits(32)), saved)
        self._booted_at = self.due

    def downlink(self, payload, now):
        self.sender.downlink(payload)

    def _uplink(self, has_reading, now):
        fport, size = self._rng.choice(self.kinds)
        reading = None
        if has_reading:
            reading = self._oracle.new_reading(self.eui, now, True, size=size, fport=fport)
        port, payload = self.sender.uplink(reading, fport, now=now - self._booted_at, room=self.room)
        return port, payload or None


class ForeignNode(Node):
    """Other firmware on our port. The oracle knows no reading of it, so any delivery is a wrong one."""

    def boot(self):
        pass

    def downlink(self, payload, now):
        pass

    def _uplink(self, has_reading, now):
        return FPORT, self._rng.randbytes(self._rng.randint(1, 51))


class RecordFleet(BaseFleet):
    def __init__(self, server, interval, *, budget=(10, DAY), seed=0, **options):
        super().__init__(server, RecordOracle(budget, seed), interval, seed=seed, **options)

    def add(self, losses, faults=NO_FAULTS, **options):
        return self._add(RecordNode, self.interval, losses=losses, faults=faults, **options)

    def add_foreign(self):
        return self._add(ForeignNode, self.interval, losses=repeat(False), faults=NO_FAULTS)

    async def catch_up(self, most=2 * DAY):
        """Go on until every reading that has been taken so far is delivered, for at most so many seconds."""
        began = self.now
        while self.oracle.undelivered(began) and self.now < began + most:
            await self.run(1)
        return self.oracle.undelivered(began)

    def _marker_payload(self, number):
        """Each is the first of a new run, so that the marker never has a reading missing."""
        return RecordSender(RecordConfig(seed=number)).uplink(b"mark", now=0, room=51)[1]
