"""Senders and their gateway on one half-duplex channel."""

from itertools import pairwise

import pytest
from kits.air import Air
from kits.oracle import Broken
from kits.world import KEY, arrived, confirmed

from alc_proto.core.path.channel_access import HalfDuplexAccess

COMPACT = {"compact": True, "symbol_size": 4, "interval": 60.0}
PROFILES = {"standard": {}, "keyed": {"key": KEY}, "periodic": {"interval": 60.0}, "compact": COMPACT}
LINES = [b"%4d" % number for number in range(16)]


@pytest.mark.parametrize("latency", [0, 0.02])
@pytest.mark.parametrize("sf", [7, 10])
@pytest.mark.parametrize("profile", PROFILES)
def test_a_burst_takes_one_packet_a_line_and_no_frame_waits_in_a_modem(profile, sf, latency):
    air = Air(airtime=f"lora:sf={sf}", region="eu868", latency=latency, **PROFILES[profile])
    air.sensor.send(*LINES)
    air.settle()
    assert (arrived(air.records), len(air.packets())) == (1, 16)
    assert (air.totals["queued"], air.totals["collided"]) == (0, 0)


@pytest.mark.parametrize(
    "radio", [{"region": "eu868"}, {"airtime": "lora:sf=12"}, {"airtime": "bitrate:300"}]
)
def test_a_burst_is_confirmed_with_the_default_deadline(radio):
    air = Air(**radio)
    air.sensor.send(*LINES)
    air.settle()
    assert confirmed(air.records) == 1


@pytest.mark.parametrize("size", [0, 4, 200])
@pytest.mark.parametrize("sf", [7, 9, 10])
def test_a_lone_message_takes_one_packet(sf, size):
    air = Air(airtime=f"lora:sf={sf}")
    for _ in range(5):
        air.sensor.send(bytes(size))
        air.wait(100)
    assert (confirmed(air.records), len(air.packets())) == (1, 5)


def test_the_next_packet_goes_as_soon_as_the_last_is_answered():
    air = Air()
    air.sensor.send(*LINES)
    air.settle()
    assert all(second.start == first.finish for first, second in pairwise(air.frames))


def test_a_modems_lag_is_learned():
    air = Air(latency=0.3, deadline=20, carrier_sense=True)
    air.report_events(3)
    before = len(air.packets())
    air.report_events(10)
    assert len(air.packets()) == before + 10


@pytest.mark.parametrize("latency", [0.05, 0.15])
@pytest.mark.parametrize("size", [4, 200])
def test_a_sender_at_the_radios_pace_finds_a_lag_that_makes_it_talk_over_each_answer(size, latency):
    air = Air(interval=0.05, latency=latency)
    air.sensor.send(*[bytes(size)] * 60)
    air.settle()
    assert confirmed(air.records[10:]) == 1


@pytest.mark.parametrize("loss", [0, 1])
@pytest.mark.parametrize("size", [50, 100])
def test_a_source_that_can_wait_has_every_message_sent_however_slow_the_radio(size, loss):
    air = Air(airtime="lora:sf=12", loss=loss)
    air.sensor.send(*[bytes(size)] * 50)
    air.settle()
    assert air.sensor.core.stats.unsent == 0


@pytest.mark.parametrize("profile", PROFILES)
def test_on_a_lossy_channel_no_frame_waits_or_meets_its_own_answer(profile):
    air = Air(loss=0.3, **PROFILES[profile])
    air.sensor.send(*LINES * 10)
    air.settle()
    assert (air.totals["queued"], air.totals["collided"]) == (0, 0)
    assert arrived(air.records) > 0.9


def test_a_sender_that_did_not_take_turns_would_be_caught(monkeypatch):
    monkeypatch.setattr(HalfDuplexAccess, "sent", lambda *_: None)
    air = Air()
    with pytest.raises(Broken, match="after its deadline"):
        air.sensor.send(*LINES)
        air.settle()


def test_a_duplex_line_is_paced_but_waits_for_no_answer():
    air = Air(airtime="bitrate:8000,duplex", loss=1, scheme="none")
    air.sensor.send(*LINES)
    air.settle()
    assert [frame.start for frame in air.packets()] == pytest.approx([0.019 * n for n in range(16)])
    assert air.totals["queued"] == 0


@pytest.mark.parametrize(
    ("options", "size"),
    [({"interval": 0.01}, 4), ({"interval": 1.0}, 200), (COMPACT | {"interval": 0.1}, 4)],
)
def test_an_interval_shorter_than_a_packet_slows_down_with_a_warning(options, size, caplog):
    air = Air(**options)
    air.sensor.send(*[line.ljust(size) for line in LINES * 3])
    air.settle()
    assert (confirmed(air.records), air.totals["queued"], air.totals["collided"]) == (1, 0, 0)
    assert len([line for line in caplog.messages if line.startswith("slowing down")]) == 1


def test_offers_that_outrun_the_radio_are_dropped_and_the_radio_is_named(caplog):
    air = Air()
    for _ in range(100):
        air.sensor.core.offer(air.message(), air.now)
        air.sensor.core.poll(air.now)
        air.now += 0.1
    reports = [line for line in caplog.messages if line.startswith("dropping stale messages")]
    assert reports and all("keeps the radio's channel" in line for line in reports)


@pytest.mark.parametrize("apart", [0, 0.05])
@pytest.mark.parametrize(
    "options",
    [
        {"sensors": 2},
        {"sensors": 3},
        {"ids": [1, 2, 3]},
        {"sensors": 3, "deadline": 10},
        {"sensors": 3, "airtime": "lora:sf=9"},
    ],
    ids=str,
)
def test_sensors_that_see_the_same_events_get_through(options, apart):
    assert arrived(Air(**options).report_events(100, apart)) >= 0.95


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", [{}, {"link_overhead": 3, "latency": 0.005}], ids=["plain", "tight"])
def test_sensors_without_ids_settle_on_an_order_and_then_need_one_retry(options, seed):
    air = Air(seed, sensors=3, **options)
    air.report_events(10)
    before = len(air.packets())
    assert confirmed(air.report_events(10)[-10:]) == 1
    assert len(air.packets()) - before == 2 * 3 * 10


def test_losses_while_alone_do_not_put_every_sensor_first():
    """If they did, the first retries of an event that all see would collide for certain."""
    first_retries = []
    for seed in range(10):
        air = Air(seed, sensors=2, loss=0.5)
        for sensor in air.sensors * 10:
            sensor.send(air.message())
            air.wait(100)
        air.loss, before = 0, len(air.packets())
        air.report_events(1)
        first_retries.append(air.packets()[before + 2])
    assert sum(frame.collided for frame in first_retries) <= 5


def test_a_crowd_gets_through_given_the_time():
    assert arrived(Air(sensors=12, deadline=60).report_events(10)) >= 0.95


def test_a_deadline_with_little_time_for_retries_is_named_once_others_are_heard(caplog):
    Air().report_events(5)
    assert not caplog.text
    Air(sensors=2).report_events(5)
    assert caplog.text.count("other senders share this channel") == 2


@pytest.mark.parametrize("interval", [3.0, 60.0])
@pytest.mark.parametrize("options", [{}, COMPACT | {"key": KEY}], ids=["standard", "compact"])
def test_periodic_senders_that_start_together_drift_apart(options, interval):
    air = Air(sensors=2, **options | {"interval": interval})
    assert confirmed(air.report_readings(60, interval)) == 1
    assert not any(frame.collided for frame in air.packets() if 20 < frame.start / interval < 60)


@pytest.mark.parametrize("budget", [0, 0.07])
def test_they_get_through_with_little_feedback_or_none(budget):
    air = Air(sensors=2, interval=60.0, receiving={"feedback_budget": budget})
    assert arrived(air.report_readings(300, 60)) > 0.98


def test_a_periodic_sender_that_is_answered_keeps_to_its_ticks():
    air = Air(interval=10.0)
    air.report_readings(30, 10)
    assert [frame.start for frame in air.packets()] == [10 * n for n in range(30)]


def test_others_packets_cannot_keep_a_sender_off_the_air():
    air = Air()
    air.sensor.send(b"21.5")
    air.settle()
    [recorded] = air.packets()
    air.sensor.receive(recorded)
    air.sensor.send(b"21.6")
    for _ in range(40):
        air.sensor.receive(recorded)
        air.wait(0.1)
    assert confirmed(air.records) == 1


@pytest.mark.parametrize("cleanly", [True, False])
def test_a_process_for_each_reading_spends_no_more_on_repairs_than_one_long_process(cleanly):
    """The gateway is silent, and there is a reading every two minutes for three hours."""
    sent = []
    for restarts in False, True:
        air = Air(region="eu868", loss=1, scheme="repetition")  # which spends all that it may
        for _ in range(90):
            air.sensor.send(air.message())
            air.wait(119)
            if restarts:
                air.restart(air.sensor, cleanly=cleanly)
            air.wait(1)
        assert sum(not frame.packet.repeat for frame in air.packets()) == 90
        sent.append(len(air.packets()))
    assert 90 < sent[1] <= 1.05 * sent[0]


@pytest.mark.parametrize("disk", [0.022, 0.5])
def test_a_slow_disk_delays_no_packet(disk):
    air = Air(airtime="bitrate:100000", duty_cycle=0.5, disk=disk, key=KEY, **COMPACT | {"interval": 0.02})
    assert confirmed(air.report_readings(500, 0.02)) == 1
    assert [frame.start for frame in air.packets()] == pytest.approx([0.02 * n for n in range(500)])
