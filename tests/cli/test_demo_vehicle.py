"""`alc demo --scene vehicle`. One test runs the command, and the others run on the virtual clock."""

import asyncio
import json
import signal

import pytest
from kits.cli_kit import PATIENCE, started

from alc_proto import testing
from alc_proto.cli.app import execute
from alc_proto.cli.dashboard.lines import cells
from alc_proto.cli.dashboard.story import Fate
from alc_proto.cli.demo.vehicle import DELAY, LANES, TICKS, LaneRecord, Scene, Transport
from alc_proto.cli.demo.vehicle_view import VehicleView, summary
from alc_proto.cli.plumbing import runtime

IN_THE_OUTAGE = 10.3  # seconds


def in_memory():
    network = testing.Network()
    return network.server, network.client


def played(seed, stop_at=None):
    async def play():
        scene, stop = Scene(seed), asyncio.Event()
        if stop_at is not None:
            asyncio.get_running_loop().call_later(stop_at, stop.set)
        await scene.run(stop, in_memory)
        return scene

    return testing.run(play())


@pytest.fixture(scope="module")
def scene():
    return played(seed=1)


def test_reliable_lanes_lose_nothing_and_their_cost_is_counted(scene):
    udp, alc = scene.result()["udp"], scene.result()["alc"]
    assert not scene.faults
    for lane in ("alarm", "log"):
        assert udp[lane]["delivered"] < udp[lane]["sent"] == alc[lane]["sent"] == alc[lane]["delivered"]
        assert alc[lane]["worst_delay"] > udp[lane]["worst_delay"] == pytest.approx(DELAY, abs=1e-3)
    assert udp["out"]["datagrams"] == sum(udp[lane]["sent"] for lane in LANES)
    assert udp["out"]["lost"] == sum(udp[lane]["failed"] for lane in LANES)
    assert alc["out"]["bytes"] > udp["out"]["bytes"]
    assert alc["back"]["bytes"] > udp["back"]["bytes"] == 0
    assert alc["back"]["lost"] > 0


def test_both_meet_the_losses_that_the_seed_gives(scene):
    for lane in LANES:
        udp, alc = scene.udp.lanes[lane], scene.alc.lanes[lane]
        lost = {number for number, sent in enumerate(udp.sent) if scene.losses_out.is_bad(sent)}
        assert udp.delivered.keys() == set(range(len(udp.sent))) - lost
        assert lost & alc.delivered.keys() <= alc.recovered
    assert played(seed=1).result()["udp"] == scene.result()["udp"] != played(seed=2).result()["udp"]


def test_a_replaced_position_has_failed_and_the_age_counts_the_gap():
    record = LaneRecord(is_reliable=False)
    record.sent += [0.0, 1.0, 2.0, 2.25, 2.5]
    record.delivered |= {0: 0.5, 3: 2.5}
    assert record.fates(2.75) == [Fate.ARRIVED, Fate.FAILED, Fate.FAILED, Fate.ARRIVED, Fate.PENDING]
    assert record.fates(4.0)[-1] is Fate.FAILED
    assert record.ages(3.0) == {"worst_age": 2.5, "mean_age": pytest.approx((2.5 * 1.25 + 0.5 * 0.5) / 3)}


def test_the_check_notices_wrong_repeated_and_reordered_deliveries():
    alc = Transport(has_lanes=True)
    log, positions = ([alc.issue(lane, 0.0) for _ in range(3)] for lane in ("log", "position"))
    alc.check(log[0], 1.0, "log")
    alc.check(positions[2], 1.0, "position")
    assert not any(alc.faults.values())
    alc.check(log[0], 1.0, "log")
    alc.check(log[1] + b"!", 1.0, "log")
    alc.check(log[1], 1.0, "alarm")
    alc.check(log[2], 1.0, "log")
    alc.check(positions[1], 1.0, "position")
    assert alc.faults == {"wrong": 2, "repeated": 1, "out_of_order": 2}


def test_a_stop_in_the_outage_waits_for_what_was_sent_and_names_what_is_pending():
    scene = played(seed=1, stop_at=IN_THE_OUTAGE)
    log = scene.result()["alc"]["log"]
    assert 0 < log["delivered"] == log["sent"] < TICKS
    assert "pending" not in summary(scene)[-1]
    scene.alc.issue("log", scene.now())
    assert summary(scene)[-1].startswith("Stopped with 1 pending.")


@pytest.mark.parametrize(("width", "height"), [(80, 17), (80, 22), (120, 38)])
def test_the_view_fits_before_the_first_message_and_after_the_last(scene, width, height):
    for each in (played(seed=1, stop_at=0), scene):
        lines = ["".join(text for text, _ in line) for line in VehicleView(each).frame(width, height)]
        assert len(lines) <= height
        assert max(map(cells, lines + summary(each))) <= width
    assert any(line.startswith(" alc") and "11 of 11" in line and "64 of 64" in line for line in lines)


def test_a_wrong_delivery_gives_status_1(monkeypatch, capfd):
    scene = played(seed=1, stop_at=1)
    scene.alc.check(b"never sent", 1.0, "log")
    monkeypatch.setattr(runtime, "run", lambda main: scene)
    assert execute(["demo", "--scene", "vehicle"]) == 1
    assert "1 wrong" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("vehicle --compare", "--compare does not apply"),
        ("vehicle --seed 1 -b 2", "-b does not apply"),
        ("vehicle --duty-cycle 1%", "--duty-cycle does not apply"),
        ("boat", "sensor or vehicle"),
    ],
)
def test_a_flag_that_does_not_apply_gets_one_line(arguments, error, capfd):
    assert execute(["demo", "--scene", *arguments.split()]) == 2
    [line] = capfd.readouterr().err.splitlines()
    assert error in line


def test_the_command_ignores_the_sensors_settings_and_reports_on_ctrl_c(tmp_path):
    (tmp_path / "alc.toml").write_text("messages = 5\ncompare = true\nseed = 7")
    arguments = ["demo", "--scene", "vehicle", "--json", "--config", tmp_path / "alc.toml"]
    with started(*arguments, env={"ALC_SCHEME": "blind"}) as demo:
        demo.said(r"alc: alarms \d+ of \d+, positions [1-9]")
        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(PATIENCE) == 0
        result = json.loads(demo.stdout)
        assert (result["scene"], result["seed"]) == ("vehicle", 7)
        assert result["alc"]["position"]["delivered"] > 0
        assert "\x1b" not in demo.stderr
        assert "Traceback" not in demo.stderr
