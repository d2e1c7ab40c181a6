"""Simulated radio gateways and devices for real network servers, run by `make test-servers`.

The servers must be running already, on loopback, with the EU868 band. A server whose variables are not set
is skipped. The names of the scenario files keep them out of `make test`. An address is written IP:PORT.

ALC_TEST_CHIRPSTACK_API   The address of ChirpStack's gRPC API.
ALC_TEST_CHIRPSTACK_KEY   An admin API key.
ALC_TEST_CHIRPSTACK_MQTT  The address of the broker that its gateways and its integration use, with JSON.
ALC_TEST_THINGS_API       The address of The Things Stack's HTTP API.
ALC_TEST_THINGS_KEY       An API key with all rights, of the user `admin`.
ALC_TEST_THINGS_MQTT      The address of its Application Server's MQTT listener.
ALC_TEST_THINGS_UDP       The address of its Gateway Server's listener for Semtech's UDP protocol.

A server outlives a run, so the names of devices and applications come from `os.urandom`, without a seed.

The ADR scenarios also need ChirpStack to have loaded what `alc adr-plugin` prints.
"""

import pytest

pytest.register_assert_rewrite("real.application", "real.device")
