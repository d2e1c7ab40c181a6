"""The ADR plugin's decisions. tests/real/adr_scenarios.py compares it with the default on a real server."""

import json
import re

import pytest
import quickjs

from alc_proto.cli.commands.adr_plugin import adr_plugin


@pytest.fixture
def call(capsys):
    """Calls a function that the printed plugin exports. ChirpStack loads it as a module."""
    adr_plugin()
    script = capsys.readouterr().out
    exported = ", ".join(re.findall(r"^export function (\w+)", script, re.MULTILINE))
    engine = quickjs.Context()
    engine.module(f"{script}\nglobalThis.plugin = {{ {exported} }};")

    def call(function, *arguments):
        return json.loads(engine.eval(f"JSON.stringify(plugin.{function}(...{json.dumps(arguments)}))"))

    return call


def history(snr, power=0, count=20, stride=1):
    return [{"fCnt": stride * index, "maxSnr": snr, "txPowerIndex": power} for index in range(count)]


def request(uplinks, **changes):
    """The link needs an SNR of 0 dB, so the SNR of the uplinks is also their margin."""
    return {
        "regionCommonName": "EU868",
        "adr": True,
        "dr": 2,
        "txPowerIndex": 0,
        "nbTrans": 1,
        "maxTxPowerIndex": 7,
        "requiredSnrForDr": -10,
        "installationMargin": 10,
        "minDr": 0,
        "maxDr": 5,
        "uplinkHistory": uplinks,
    } | changes


def test_it_has_the_id_and_the_name_that_device_profiles_refer_to(call):
    assert call("id") == "alc_one_copy"
    assert call("name") in " ".join(adr_plugin.__doc__.split())


@pytest.mark.parametrize(
    ("snr", "dr", "power"), [(2.9, 2, 0), (3, 3, 0), (9, 5, 0), (15, 5, 2), (60, 5, 7), (-20, 2, 0)]
)
def test_each_3_db_to_spare_raise_the_data_rate_and_then_lower_the_power(call, snr, dr, power):
    assert call("handle", request(history(snr))) == {"dr": dr, "txPowerIndex": power, "nbTrans": 1}


def test_the_best_uplink_decides_even_in_a_short_history(call):
    assert call("handle", request(history(-9, count=2) + history(6, count=1)))["dr"] == 4


@pytest.mark.parametrize(
    ("uplinks", "power"),
    [
        (history(-2.9, 4), 4),
        (history(-6, 4), 2),
        (history(-30, 4), 0),
        (history(-6, 4, count=19), 4),
        (history(-6, 3, count=1) + history(-6, 4, count=19), 4),
        ([], 4),
    ],
)
def test_a_weak_link_gets_more_power_only_after_20_uplinks_at_the_present_one(call, uplinks, power):
    assert call("handle", request(uplinks, txPowerIndex=4)) == {"dr": 2, "txPowerIndex": power, "nbTrans": 1}


@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize("snr", [-9, 0, 9])
def test_it_asks_for_one_copy_whatever_the_loss(call, copies, snr):
    assert call("handle", request(history(snr, count=10, stride=3), nbTrans=copies))["nbTrans"] == 1


@pytest.mark.parametrize(
    ("region", "allowed", "fastest"),
    [("EU868", 1, 1), ("EU868", 7, 5), ("EU868", 13, 13), ("US915", 4, 3), ("AU915", 6, 5)],
)
def test_it_keeps_to_the_allowed_data_rates_of_125_khz(call, region, allowed, fastest):
    assert call("handle", request(history(60), regionCommonName=region, maxDr=allowed))["dr"] == fastest


def test_a_device_that_has_turned_adr_off_is_left_as_it_is(call):
    answer = call("handle", request(history(30), adr=False, txPowerIndex=3, nbTrans=2))
    assert answer == {"dr": 2, "txPowerIndex": 3, "nbTrans": 2}
