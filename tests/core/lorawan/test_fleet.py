"""One core for several applications, ports and profiles, and what it tells of them."""

import logging
from collections import Counter
from dataclasses import replace
from random import Random

import pytest
from cell import AGREED, EPOCH, EUI, INTERVAL

from alc_proto import ReceiverConfig, RecordConfig, RecordSender, SenderConfig, SenderCore
from alc_proto.core.lorawan.application import Application
from alc_proto.core.lorawan.events import DownlinkReport, Status, Uplink
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.lorawan.health import Condition, worst_first
from alc_proto.units import Rate

DAY = 86400
RECORDS, SMALL, LARGE = 42, 43, 44
SETTINGS = {RECORDS: {}, SMALL: AGREED, LARGE: AGREED | {"symbol_size": 9}}


class Site:
    """Two applications with the same three ports. Every device has a sender for each of them."""

    def __init__(self, saved=None, rate=None, **options):
        self.config = ReceiverConfig(**options)
        ports = {fport: ReceiverConfig(**options, **own) for fport, own in SETTINGS.items()}
        self.applications = [
            Application(ports, name, rate, "the key's rights", "give it the right")
            for name in ("north", "south")
        ]
        self.now, self.saved, self.sends_downlinks = 0.0, saved, True
        self.senders, self.counters, self.taken = {}, Counter(), Counter()
        self.delivered, self.downlinks = [], []
        self.core = None
        self.restart()

    def restart(self):
        if self.core and self.saved is not None:
            self.saved |= self.core.take_changes()
        self.core = FleetCore(self.config, self.now, self.applications, self.saved)
        self.core.listen(self.now)

    def read(self, fates, fport=RECORDS, eui=EUI, gap=INTERVAL, **where):
        for fate in fates:
            self.transmit(self.frame(eui, fport), fport, eui, fate == "1", **where)
            self.wait(gap)

    def frame(self, eui, fport):
        size, count = SETTINGS[fport].get("symbol_size", 6), self.taken[eui, fport]
        self.taken[eui, fport] += 1
        reading = bytes([fport]) + count.to_bytes(size - 1)
        if fport == RECORDS:
            sender = self.senders.setdefault((eui, fport), RecordSender(RecordConfig(seed=1)))
            return sender.uplink(reading, 2, now=self.now, room=115)[1]
        if (eui, fport) not in self.senders:
            config = SenderConfig(**SETTINGS[fport], airtime="lorawan:eu868,sf=7", b=4, seed=1)
            self.senders[eui, fport] = SenderCore(config, self.now, first=0)
        self.senders[eui, fport].send(reading, self.now)
        return self.senders[eui, fport].poll(self.now)

    def transmit(self, payload, fport, eui=EUI, is_heard=True, application="north", ahead=0.0):
        self.counters[eui] += 1
        uplink = Uplink(eui, "s", self.counters[eui], EPOCH + self.now + ahead, fport, -ahead, application)
        if is_heard:
            self.core.receive(payload, replace(uplink, name=f"pump-{eui[-1]}"), self.now)
            self.wait(0)

    def wait(self, seconds):
        self.now += seconds
        while self.core.messages:
            self.delivered.append(self.core.messages.popleft())
            if not self.config.auto_confirm:
                self.core.confirm(self.delivered[-1])
        while answer := self.core.poll(self.now):
            payload, address = answer
            self.downlinks.append((self.now, address))
            if self.sends_downlinks:
                self.core.receive(b"", address.report(Status.SENT), self.now)
                sender = self.senders[address.device, address.fport]
                sender.downlink(payload) if address.fport == RECORDS else sender.receive(payload, self.now)

    def counts(self, fport):
        return sorted(int.from_bytes(each.data[1:]) for each in self.delivered if each.data[0] == fport)

    def conditions(self):
        return [(each.name, each.condition) for each in worst_first(self.core.health, EPOCH + self.now)]


def warnings(caplog):
    return [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]


# Several ports.


@pytest.mark.parametrize("auto_confirm", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_device_on_three_ports_and_two_servers_has_one_budget_and_repeats_nothing(seed, auto_confirm):
    site, rng = Site(saved={}, auto_confirm=auto_confirm), Random(seed)
    for step in range(400):
        for fport in SETTINGS:
            fate = "01"[step > 380 or rng.random() > 0.2]
            site.read(fate, fport, gap=INTERVAL / 3, application="north" if step < 200 else "south")
        if step % 90 == 89:
            site.restart()
    for fport in SETTINGS:
        counts = site.counts(fport)
        assert len(set(counts)) == len(counts) > 0.9 * 400 and counts[-1] == 399
    assert {(each.data[0], each.fport) for each in site.delivered} == {(42, 2), (43, 43), (44, 44)}
    times = [time for time, _ in site.downlinks]
    assert len(times) > 15 and all(
        later - time >= DAY for time, later in zip(times, times[10:], strict=False)
    )


def test_a_device_that_is_upgraded_from_compact_to_records_keeps_its_budget():
    site = Site(saved={}, feedback_budget="1/d")
    site.read("1101001101" * 3, SMALL)
    site.read("1101001101" * 3, RECORDS)
    assert [address.fport for _, address in site.downlinks] == [SMALL]
    assert site.counts(SMALL)[:20] == site.counts(RECORDS)[:20] == list(range(20))


def test_each_application_has_its_own_limit_on_downlinks():
    site = Site(saved={}, rate=Rate(2, 3600))
    for number in range(8):
        site.read("1", eui=f"{number:016x}", gap=1, application="north" if number < 4 else "south")
    assert [int(address.device, 16) for _, address in site.downlinks] == [0, 1, 4, 5]


@pytest.mark.parametrize("auto_confirm", [True, False])
@pytest.mark.parametrize("fport", [RECORDS, SMALL])
def test_only_recovered_leaves_out_what_came_in_its_own_frame_for_good(fport, auto_confirm):
    site = Site(saved={}, only_recovered=True, other_ports=True, auto_confirm=auto_confirm, feedback_budget=1)
    site.read("1101101111", fport)
    site.transmit(b"bare", 7)
    site.restart()
    site.read("1" * 30, fport)
    assert site.counts(fport) == [2, 5] and len(site.delivered) == 2
    assert site.downlinks and site.core.health[EUI].delivered == 41


# Health.


@pytest.mark.parametrize("fport", [RECORDS, SMALL])
def test_a_devices_counts_add_up_and_outlast_a_restart(fport):
    site = Site(saved={}, feedback_budget=0)
    site.read("1101101111" + "0" * 60 + "1" * 30, fport)
    site.transmit(b"\xff" * 40, fport)
    site.restart()
    health = site.core.health[EUI]
    assert (health.name, health.application, health.fport, health.foreign) == ("pump-4", "north", fport, 1)
    assert health.raw_loss == pytest.approx(62 / 101)
    assert health.delivered == len(site.delivered) == 38 + health.recovered
    assert health.delivered + health.missing + health.lost == 100
    assert bool(health.missing) == (fport == RECORDS) != bool(health.lost)
    assert site.core.stats.missing == health.missing


def test_the_worst_devices_are_first():
    site = Site(saved={})
    for step in range(40):
        site.read("1", eui="0" * 16, gap=0)
        site.read("01"[step < 30], eui="1" * 16, gap=0)
        site.transmit(b"other firmware", RECORDS, "2" * 16)
        site.read("01"[not 5 < step < 35], SMALL, eui="3" * 16, gap=0)
        site.read("01"[not 3 < step < 39], eui="5" * 16, gap=0)
        site.sends_downlinks = False
        site.read("1", eui="4" * 16)
        site.sends_downlinks = True
    site.read("1", eui="6" * 16, gap=0)
    order = [f"pump-{number}" for number in (1, 2, 3, 4, 5, 6, 0)]
    assert site.conditions() == list(zip(order, Condition, strict=True))


@pytest.mark.parametrize(
    ("fates", "ahead", "alive", "dead"),
    [
        ("1111", 0, 4 * INTERVAL, 6 * INTERVAL),
        ("111" + "0" * 500 + "1", 0, 4 * INTERVAL, 6 * INTERVAL),
        ("1111", 365 * DAY, 4 * INTERVAL, 6 * INTERVAL),
        ("1", 0, DAY - 1, DAY + 1),
    ],
    ids=["steady", "after an outage", "with the server's clock ahead", "heard once"],
)
def test_a_dead_device_is_silent_even_if_it_is_only_in_the_state_file(fates, ahead, alive, dead):
    site = Site(saved={})
    site.read(fates, ahead=ahead)
    site.restart()
    health, last = site.core.health[EUI], EPOCH + site.now - INTERVAL
    assert health.condition(last + alive) > Condition.SILENT == health.condition(last + dead)


@pytest.mark.parametrize(("pause", "burst"), [(3 * DAY, 0), (0, 40)], ids=["after a pause", "after a burst"])
def test_an_unusual_spell_changes_little_in_when_a_device_is_overdue(pause, burst):
    site = Site(saved={})
    site.read("1" * 20)
    site.wait(pause)
    site.read("1" * burst or "11111", gap=5 if burst else INTERVAL)
    health, now = site.core.health[EUI], EPOCH + site.now
    assert health.condition(now + 3 * INTERVAL) > Condition.SILENT == health.condition(now + 20 * INTERVAL)


@pytest.mark.parametrize(("payload", "fport"), [(b"", 0), (b"other", 7)])
def test_a_device_that_is_heard_only_on_other_ports_is_not_healthy(payload, fport):
    site = Site(saved={})
    site.read("1" * 20)
    for _ in range(6):
        site.transmit(payload, fport)
        site.wait(INTERVAL)
    assert site.conditions() == [("pump-4", Condition.NOT_OURS)]
    site.read("1")
    assert site.conditions() == [("pump-4", Condition.OK)]


# A first start.


@pytest.mark.parametrize(("only_recovered", "oldest"), [(True, 492), (False, 0)])
def test_what_a_wrapped_codec_gave_before_a_first_start_is_not_fetched(only_recovered, oldest):
    site = Site(saved={}, only_recovered=only_recovered, feedback_budget=1)
    site.read("0" * 500)
    site.restart()
    site.read("1" * 10 + "0" + "1" * 200)
    assert 510 in site.counts(RECORDS) and oldest <= site.counts(RECORDS)[0] <= oldest + 18 * only_recovered


def test_a_fleet_with_other_firmware_does_not_fill_the_log(caplog):
    site = Site()
    for number in range(200):
        site.transmit(b"other firmware", RECORDS, f"{number:016x}")
    assert len(warnings(caplog)) == 6 and "alc status" in warnings(caplog)[-1]


def test_one_line_tells_of_the_first_frame_on_each_port_and_other_ports_then_draw_no_warning(caplog):
    caplog.set_level(logging.INFO)
    site = Site()
    site.read("11", gap=1)
    site.read("11", SMALL, application="south")
    for _ in range(50):
        site.transmit(b"other", 7)
        site.wait(INTERVAL)
    assert caplog.messages == [f"the first frame on FPort {port} has come, from pump-4" for port in (42, 43)]


@pytest.mark.parametrize(("uplinks", "gap"), [(200, 1), (3, 400)], ids=["many", "few and slow"])
def test_uplinks_on_other_ports_alone_draw_one_warning_that_names_them(caplog, uplinks, gap):
    site = Site()
    for count in range(uplinks):
        site.transmit(b"other", 2 + count % 2)
        site.transmit(b"", 0)
        site.wait(gap)
    [warning] = [each for each in warnings(caplog) if "north" in each]
    assert "on FPort 2, 3, but no frame of ours has come on FPort 42, 43, 44" in warning


def test_records_on_another_port_are_pointed_out(caplog):
    site = Site()
    for _ in range(10):
        site.transmit(site.frame(EUI, RECORDS), 24)
    assert warnings(caplog)[0].endswith("write fport=24 in the URL")


def test_an_application_without_events_draws_one_warning_at_the_stated_time(caplog):
    site = Site(warn_after="1h")
    site.read("1", gap=3599)
    assert not warnings(caplog) and site.core.next_wakeup() == 3600
    site.wait(1)
    site.wait(30 * DAY)
    [warning] = warnings(caplog)
    assert "from south in 1h" in warning and warning.endswith("the key's rights")
    assert site.core.next_wakeup() is None


@pytest.mark.parametrize("fport", [RECORDS, SMALL])
def test_downlinks_that_the_server_ignores_draw_one_warning(caplog, fport):
    site = Site(saved={}, feedback_budget=1, warn_after="3650d")
    site.sends_downlinks = False
    site.read("1" * 400, fport)
    [warning] = warnings(caplog)
    assert warning.startswith("north has reported none") and "give it the right" in warning
    health = site.core.health[EUI]
    assert (health.downlinks_sent, health.downlinks_asked) == (0, len(site.downlinks))


@pytest.mark.parametrize(("status", "words"), [(Status.QUEUED, None), (Status.DEFERRED, "no gateway")])
def test_a_server_that_holds_a_downlink_is_not_taken_to_lack_a_right(caplog, status, words):
    site = Site(saved={}, warn_after="3650d")
    site.sends_downlinks = False
    for _ in range(7):
        site.read("1")
        item = site.downlinks[0][1].item if status is Status.QUEUED else ""
        site.core.receive(b"", DownlinkReport(EUI, item, status), site.now)
    assert [words in each for each in warnings(caplog)] == [True] * bool(words)
