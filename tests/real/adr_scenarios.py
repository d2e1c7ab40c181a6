"""Each server's ADR as it comes, beside the same with NbTrans kept at 1. The devices send bare readings."""

import pytest

from real.application import concurrently
from real.chirpstack import ChirpStack
from real.device import LINK_ADR
from real.things import Things

pytestmark = pytest.mark.timeout(1500)

RX1_DELAY = 1  # Nothing waits for an application's answer, so the devices can send more often.
INTERVALS = {ChirpStack: 1.5, Things: 2.0}
UPLINKS_A_DAY = 144
RISING = [-14 + 0.25 * step for step in range(120)]
FALLING = [18 - 0.2 * step for step in range(126)]


def settings(device, snrs):
    """The data rate, the power index and NbTrans after an uplink at each SNR."""
    device.join()
    history = []
    for device.snr in snrs:
        device.send(1, b"\x07\xd1")
        history.append((device.dr, device.power, device.nb_trans))
    return history


@pytest.mark.parametrize(("snrs", "dr"), [(RISING, 0), (FALLING, 5)], ids=["rising", "falling"])
def test_the_plugin_chooses_data_rate_and_power_as_the_default_does(snrs, dr):
    with ChirpStack(RX1_DELAY) as application:
        radio = {"adr": True, "dr": dr, "interval": INTERVALS[ChirpStack]}
        devices = [application.add_device(one_copy=one_copy, **radio) for one_copy in (False, True)]
        default, plugin = concurrently(lambda device: settings(device, snrs), devices)
    changes = [(n, *step[:2]) for n, step in enumerate(plugin) if n == 0 or step != plugin[n - 1]]
    print("uplink, data rate, power:", changes)
    assert plugin == default
    powers = [power for _, power, _ in plugin]
    if snrs is RISING:
        assert {rate for rate, _, _ in plugin} == set(range(6))
        assert powers[-1] > 0
    else:
        assert max(powers) >= 4
        assert powers[-1] == 0


@pytest.mark.parametrize("server", [ChirpStack, Things])
def test_with_one_copy_loss_draws_no_adr_requests(server):
    """Other downlinks remain. A device asks for one after 64 uplinks without any, and ChirpStack then sends
    it the region's extra channels again.
    """
    uplinks, seeds = UPLINKS_A_DAY, range(3)
    with server(RX1_DELAY) as application:
        radio = {"adr": True, "loss": 0.3, "interval": INTERVALS[server]}
        kinds = [(one_copy, seed) for one_copy in (False, True) for seed in seeds]
        devices = [application.add_device(one_copy=one_copy, seed=seed, **radio) for one_copy, seed in kinds]
        histories = concurrently(lambda device: settings(device, [3.0] * uplinks), devices)
    for (one_copy, seed), device, history in zip(kinds, devices, histories, strict=True):
        commands = sum(bool(downlink.commands) for downlink in device.downlinks)
        requests = sum(LINK_ADR in dict(downlink.commands) for downlink in device.downlinks)
        most = max(copies for _, _, copies in history)
        print(
            f"{'one copy' if one_copy else 'default'}, seed {seed}: {uplinks} uplinks, {device.heard} heard,",
            f"{device.transmissions} transmissions, NbTrans up to {most}, {len(device.downlinks)} downlinks,",
            f"{commands} with MAC commands, {requests} with LinkADRReq",
        )
        assert (most == 1) == one_copy
        assert requests == 0 if one_copy else requests >= 8
