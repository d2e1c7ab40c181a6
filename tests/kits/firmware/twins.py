"""The C record sender beside a RecordSender, and seeded lives that give both the same calls."""

import zlib
from random import Random

from alc_proto import ConfigError, RecordConfig, RecordSender
from alc_proto.airtime.bands import BANDS
from alc_proto.wire.records import NUMBERS, Request, build_request
from kits.firmware.records import NEW_RUN, RESUMED


class Twins:
    """Each call goes to both, which must give the same."""

    def __init__(self, device, config):
        self.device, self.config, self.python = device, config, RecordSender(config)
        self.first = self.number = Random(config.seed).randrange(NUMBERS)
        self.frames = []
        self._saved = None  # as of the last call that the C sender had to store
        assert device.start(config, self.first) == NEW_RUN

    def reboot(self):
        self.python = RecordSender(self.config, self._saved)
        assert self.device.start(self.config, self.first) == (RESUMED if self._saved else NEW_RUN)

    def uplink(self, reading, fport, **chance):
        sent = self.python.uplink(reading, fport, **chance)
        assert self.device.uplink(reading, fport, **chance) == sent
        self.frames.append(sent)
        self.number += reading is not None and sent[0] == self.config.fport
        self._compare(reading is not None or sent[1])

    def add(self, reading, fport, now):
        assert self.python.uplink(reading, fport, now=now, room=0)[1] == b""
        self.device.add(reading, fport, now=now)
        self.number += 1
        self._compare(True)

    def wants_uplink(self, **chance):
        assert self.device.wants_uplink(**chance) == self.python.wants_uplink(**chance)

    def downlink(self, payload):
        is_taken = self.python.downlink(payload)
        assert self.device.downlink(payload) == is_taken
        self._compare(is_taken)

    def _compare(self, is_stored):
        assert self.device.backlog == self.python.backlog
        if is_stored:
            self._saved = self.python.save()


class Alone:
    """The same calls, to the C sender only."""

    def __init__(self, device, config):
        self.device, self.config, self.number = device, config, config.seed % NUMBERS
        self.wants_uplink, self.downlink = device.wants_uplink, device.downlink
        self.reboot()

    def reboot(self):
        self.device.start(self.config, self.config.seed)

    def uplink(self, reading, fport, **chance):
        sent_on, _ = self.device.uplink(reading, fport, **chance)
        self.number += reading is not None and sent_on == self.config.fport

    def add(self, reading, fport, now):
        self.device.add(reading, fport, now=now)
        self.number += 1


def random_config(rng, history):
    options = {"fport": rng.choice([42, 1, 223]), "trust_clock": rng.random() < 0.5, "history": history}
    if rng.random() < 0.5:
        allowance = rng.choice([0.3, 5, 30, 30, 864, 86_400])
        options |= {"allowance": allowance, "airtime": f"lorawan:{rng.choice(sorted(BANDS))},dr=3"}
    return RecordConfig(seed=rng.getrandbits(32), **options)


def live(twins, calls, rng, longest=1000):
    """The usual reading, room and interval change now and then, so that each state lasts a while."""
    now, rates = rng.choice([0, 1_800_000_000]), data_rates(twins.config)
    for call in range(calls):
        if call == 0 or rng.random() < 0.02:
            size, room = rng.choice([1, 4, 4, 12, 40, 120]), rng.choice([0, 11, 24, 51, 51, 115, 242])
            interval, requests = rng.choice([1, 60, 600, 600, 40_000]), rng.choice([0, 0.03, 0.3])
        now = _later(now, interval, rng)
        length = size if rng.random() < 0.8 else rng.choice([0, *rng.choices(range(260), k=8), 1000])
        reading, fport = rng.randbytes(min(length, longest)), rng.choice([1, 2, 42, 223])
        chance = {
            "now": now,
            "room": room if rng.random() < 0.8 else rng.randrange(260),
            "dr": rng.choice(rates),
        }
        match rng.choices(["reading", "extra", "add", "wants", "reboot"], [30, 8, 2, 3, 2])[0]:
            case "reading":
                twins.uplink(reading, fport, **chance)
            case "extra":
                twins.uplink(None, 1, **chance)
            case "add":
                twins.add(reading, fport, now)
            case "wants":
                twins.wants_uplink(**chance)
            case "reboot":
                twins.reboot()
        if rng.random() < requests:
            twins.downlink(_request(twins.number, rng))


def data_rates(config):
    """Those that the band has, and on which a payload may go."""
    rates = []
    for dr in range(8):
        try:
            RecordSender(config).wants_uplink(now=0, room=0, dr=dr)
            rates.append(dr)
        except ConfigError:
            pass
    return rates


def _later(now, interval, rng):
    if rng.random() < 0.01:
        leaps = [(1 << 24) - 8, 1 << 24, rng.randrange(1 << 24), -rng.randrange(100), -now]
        return (now + rng.choice(leaps)) % (1 << 32)
    return (now + rng.randrange(2 * interval)) % (1 << 32)


def _request(number, rng):
    """Mostly a current one. Some are stale, or are malformed and yet have the right check."""
    reach = rng.choice([10, 40, 40, 300, 70_000])
    edges = sorted(rng.sample(range(-reach, 1), 2 * rng.choice([0, 1, 1, 2, 5, min(16, reach // 2)])))
    end = (number - rng.choice([0, 0, 0, 1, 5, 50, -1])) % NUMBERS
    rate = rng.choice([0, 2, 5, 16, 40, 255])
    request = build_request(
        Request(end, rng.random() < 0.8, rate, tuple(map(range, edges[::2], edges[1::2]))), 242
    )
    if rng.random() < 0.85:
        return request
    body = bytearray(request[:-2])
    at = rng.randrange(len(body) + 1)
    body[at : at + rng.choice([0, 1, 9])] = rng.choice(
        [b"", b"\0", b"\1\1", b"\x81\x80\x80\x80\0", b"\xff" * 3]
    )
    return bytes(body) + (zlib.crc32(b"alc records 1 down" + body) & 0xFFFF ^ (rng.random() < 0.1)).to_bytes(
        2
    )
