"""alc_reserve: a raw radio's run begins at once, and the real receiver keeps its promises all the same."""

from itertools import product
from random import Random

import pytest
from kits.firmware.library import BLANK, RAW_RADIO, Error, Sender, Settings

from alc_proto import ReceiverConfig, ReceiverCore
from alc_proto.sim.run import quietly

QUICK_RESETS = 13


class Site:
    """A sensor with a tick each second, and a gateway. Each reading is its own index among all taken."""

    def __init__(self, window=16, seed=0):
        self.sender, self.settings, self.rng = Sender(), Settings(RAW_RADIO, window, 4, 4), Random(seed)
        self.gateway = ReceiverCore(ReceiverConfig(compact=True, symbol_size=4, window=window, interval=1), 0)
        self.now, self.taken, self.delivered, self.confirmed = 0.0, 0, set(), set()
        self._late = b""
        self.reset()

    def reset(self):
        self.sender.state.raw = bytes(len(self.sender.state))
        self.sender.start(self.settings, self.rng.getrandbits(32))
        self._run = []  # newest first

    def tick(self, loss=0.0, lasts=1.0):
        """Return whether a reading was taken."""
        assert self.sender.reserve() == 0
        if is_taken := self.sender.add(_reading(self.taken)) == 0:
            self._run.insert(0, _reading(self.taken))
            self.taken += 1
        with quietly():
            if (packet := self.sender.packet()) and self.rng.random() >= loss:
                self.gateway.receive(packet, None, self.now)
            self._take_deliveries()
            self._hear(self._late)  # perhaps the last run's
            self.now += lasts
            self._late, _ = self.gateway.poll(self.now) or (b"", None)
        return is_taken

    def _take_deliveries(self):
        while self.gateway.messages:
            data = self.gateway.messages.popleft().data
            index = int.from_bytes(data[:2])
            assert index < self.taken and data == _reading(index), "a wrong delivery"
            assert data not in self.delivered, "a repeated delivery"
            self.delivered.add(data)

    def _hear(self, feedback):
        if self.sender.downlink(feedback) > 0:
            kept = enumerate(self._run[: self.settings.window])
            self.confirmed |= {data for age, data in kept if self.sender.confirmed(age) == 1}
            assert self.confirmed <= self.delivered, "a false confirmation"


def _reading(index):
    return index.to_bytes(2) + Random(index).randbytes(2)


@pytest.mark.parametrize("blank", [0, BLANK])
def test_the_first_reading_of_a_new_device_is_delivered_and_confirmed(blank):
    site = Site()
    site.sender.counter = blank
    assert site.tick(lasts=0.4) and site.delivered == {_reading(0)}
    site.tick()
    assert _reading(0) in site.confirmed


@pytest.mark.parametrize(("window", "block"), [(1, 32), (16, 32), (17, 64), (64, 128)])
def test_a_block_of_readings_takes_one_write(window, block):
    site, counters = Site(window), set()
    for _ in range(3 * block):
        site.tick()
        counters.add(site.sender.counter)
    assert len(counters) == 3


@pytest.mark.parametrize("window", [1, 16, 32, 64])
def test_quick_resets_begin_at_once_up_to_a_limit_and_again_after_a_quiet_start(window):
    site = Site(window)
    for _ in range(3):
        for _ in range(QUICK_RESETS):
            assert site.tick(lasts=0.01)
            site.reset()
        assert site.tick(lasts=0.01)
        site.reset()
        assert not any(site.tick() for _ in range(window + 3))
    assert len(site.delivered) == site.taken


@pytest.mark.parametrize("resets", [1, 13, 14, 16, 30, 31, 32, 33, 64, 1023])
@pytest.mark.parametrize("before", [20, 32, 33])
def test_resets_that_the_gateway_does_not_hear_cannot_bring_the_numbers_round(resets, before):
    """As with a battery that fails in each transmission."""
    site = Site()
    for tick in range(before):
        site.tick(loss=tick % 2)
    for _ in range(resets):
        site.reset()
        site.tick(loss=1, lasts=0.001)
    site.reset()
    first = site.taken
    for _ in range(40):
        site.tick()
    first += 0 if resets < QUICK_RESETS else 16  # after a quiet start, numbers that overlap are withheld
    assert site.delivered >= {_reading(index) for index in range(first, site.taken)} != set()


@pytest.mark.parametrize(("window", "seed"), [(2, 0), (16, 1), (16, 2), (40, 3)])
def test_the_promises_hold_through_resets_losses_and_writes_cut_short(window, seed):
    site, rng = Site(window, seed), Random(seed)
    for _ in range(300):
        loss = rng.choice([0, 0.3, 0.3, 1])
        for _ in range(rng.choice([0, 0, 0, 1, 3, 20, 80])):
            site.tick(loss)
        if rng.random() < 0.1:
            old = site.sender.counter
            site.sender.reserve()
            site.sender.counter = _torn(old, site.sender.counter, rng.randrange(4), rng.getrandbits(8))
        else:
            site.tick(loss, lasts=0.01)
        site.reset()
    assert len(site.delivered) > site.taken / 2 > 500 and len(site.confirmed) > site.taken / 4


def _torn(old, new, written, garbage):
    old, new = old.to_bytes(4, "little"), new.to_bytes(4, "little")
    return int.from_bytes(new[:written] + bytes([garbage]) + old[written + 1 :], "little")


def test_a_write_that_is_cut_short_is_the_old_counter_or_the_new_or_brings_a_quiet_start():
    site = Site()
    for _ in range(3):
        old = site.sender.counter
        site.tick()
        new = site.sender.counter
        for torn in {_torn(old, new, *cut) for cut in product(range(4), range(256))} - {old, new}:
            site.reset()
            site.sender.counter = torn
            assert not site.tick()
        site.reset()
        site.sender.counter = new


def test_a_run_whose_counter_cannot_be_stored_is_quiet_until_it_can():
    sender = Site().sender
    assert [sender.reserve(can_store=False), sender.add(bytes(4))] == [Error.NOT_STORED, Error.QUIET]
    assert [sender.packet(), sender.reserve(), sender.add(bytes(4))] == [b"", 0, 0]


def test_bad_arguments_store_nothing():
    sender = Site().sender
    assert sender.c.alc_reserve(sender.state, BLANK, None) == Error.BAD_ARGUMENT
    sender.damage(0, 1)
    assert sender.reserve() == Error.NOT_STARTED
    sender.start(Settings())
    assert sender.reserve() == Error.BAD_ARGUMENT and sender.counter == BLANK
