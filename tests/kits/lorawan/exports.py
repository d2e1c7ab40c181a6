"""A stand-in server's log of some devices, and the readings that they took."""

import json
from dataclasses import dataclass
from random import Random

from alc_proto import ReceiverConfig, RecordConfig, RecordSender
from alc_proto.core.lorawan.application import Application
from alc_proto.core.lorawan.events import Status, Uplink
from alc_proto.core.lorawan.fleet import FleetCore
from kits.lorawan.server import FPORT

START, INTERVAL = 1_800_000_000.0, 600.0


@dataclass
class Reading:
    time: float
    is_heard: bool


class Recording:
    """Each reading's bytes are unique, so `readings` goes by their hex."""

    def __init__(self, server, seed=0):
        self.server, self.readings = server, {}
        self._rng = Random(seed)

    def add_records(self, eui, count, *, loss=0.0, outage=(), first=0, is_answered=False, fport=FPORT):
        """The log begins at the reading `first`. If it `is_answered`, a receiver was running meanwhile."""
        sender = RecordSender(RecordConfig(fport=fport, seed=self._rng.getrandbits(32)))
        config = ReceiverConfig(feedback_budget=1 if is_answered else 0)
        receiver = FleetCore(config, 0.0, [Application({fport: config})], {})
        self._join(eui, is_published=not first)
        for number in range(count):
            now, data = number * INTERVAL, self._rng.randbytes(6)
            port, payload = sender.uplink(data, 2, now=now, room=51)
            is_heard = self._rng.random() >= loss and number not in outage
            self.readings[data.hex()] = Reading(START + now, is_heard and number >= first)
            if is_heard:
                receiver.receive(payload, Uplink(eui, "", number, START + now, port), now)
                receiver.messages.clear()
                if answer := receiver.poll(now):
                    sender.downlink(answer[0])
                    receiver.receive(b"", answer[1].report(Status.SENT), now)
            if is_heard and number >= first:
                self.server.uplink(eui, number, port, payload, START + now)

    def add_payloads(self, eui, port, payloads):
        """None is a frame that was lost."""
        self._join(eui, is_published=True)
        for number, payload in enumerate(payloads):
            if payload is not None:
                self.server.uplink(eui, number, port, payload, START + number * INTERVAL)

    def heard(self):
        return {data for data, reading in self.readings.items() if reading.is_heard}

    def events(self):
        return [json.loads(body) for _, body in self.server.events]

    def subscribed(self):
        """As `mosquitto_sub -v` prints them."""
        return "".join(f"{topic} {body.decode()}\n" for topic, body in self.server.events)

    def _join(self, eui, is_published):
        self.server.register(eui)
        self.server.join(eui, START - 10, is_published=is_published)
