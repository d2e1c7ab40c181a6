"""Text that describes a model is checked when its configuration is made."""

import json
import pickle

import pydantic
import pytest

from alc_proto import ConfigError, Proxy, ProxyConfig, ReceiverConfig, SenderConfig, SenderCore
from alc_proto.sim import Scenario

BAD = [
    (SenderConfig, {"airtime": "nonsense"}, "airtime.*not an airtime model"),
    (ReceiverConfig, {"airtime": "lora:sf=13"}, "spreading factor"),
    (SenderConfig, {"airtime": "lora:sf=9", "region": "mars"}, "region.*not a region"),
    (ReceiverConfig, {"airtime": "lorawan:eu868,sf=9", "region": "us915"}, "does not go with"),
    (SenderConfig, {"airtime": "lorawan:eu868,sf=9", "link_overhead": 13}, "counts the frame"),
    (ProxyConfig, {"channel": "foggy"}, "not a channel"),
    (ProxyConfig, {"channel": "bernoulli:2"}, "not a share"),
    (ProxyConfig, {"channel": "trace:"}, "trace:FILE"),
    (ProxyConfig, {"feedback_channel": "ge:0.2"}, "feedback_channel.*P_GB,P_BG"),
    (ProxyConfig, {"rate": "fast"}, "neither a rate"),
    (ProxyConfig, {"rate": "mahimahi:"}, "name the file"),
    (ProxyConfig, {"rate": "1Mbit/s", "queue": "30"}, "not a queue's length"),
    (ProxyConfig, {"outage": "10s"}, "not an outage"),
]


@pytest.mark.parametrize(("config", "fields", "words"), BAD)
def test_a_bad_spec_is_refused(config, fields, words):
    with pytest.raises(pydantic.ValidationError, match=f"(?s){words}"):
        config(**fields)


@pytest.mark.parametrize(
    "make",
    [
        lambda fields: SenderConfig(**fields),
        SenderConfig.model_validate,
        SenderConfig.model_validate_strings,
        lambda fields: SenderConfig.model_validate_json(json.dumps(fields)),
    ],
)
def test_the_error_is_also_a_config_error_of_one_line_that_shows_no_key(make):
    key = "alc1-" + "5a" * 32
    with pytest.raises(ConfigError) as caught:
        make({"airtime": key})
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, ConfigError)
        assert [fault["loc"] for fault in error.errors()] == [("airtime",)]
        assert str(error).startswith("airtime: '<key>' is not an airtime model")
        assert "\n" not in str(error)
        assert key not in repr(error)


@pytest.mark.parametrize("fields", [{"interval": "soon"}, {"airtime": "nonsense", "key_file": 7}])
def test_any_other_bad_value_is_only_a_validation_error(fields):
    with pytest.raises(pydantic.ValidationError) as caught:
        SenderConfig(**fields)
    assert not isinstance(caught.value, ConfigError)
    assert caught.value.error_count() == len(fields)


def test_pydantics_own_options_still_apply():
    assert SenderConfig.model_validate({"window": "8"}).window == 8
    with pytest.raises(pydantic.ValidationError):
        SenderConfig.model_validate({"window": "8"}, strict=True)


@pytest.mark.parametrize("region", ["", " EU868 "])
def test_a_good_spec_stays_as_it_was_written(region):
    config = SenderConfig(airtime=" LoRa: sf=9 ", region=region)
    assert (config.airtime, config.region) == (" LoRa: sf=9 ", region)
    assert SenderCore(config, 0).max_message > 0


def test_a_file_is_read_only_when_the_proxy_is_made(tmp_path):
    losses, capacity = tmp_path / "losses", tmp_path / "capacity"
    config = ProxyConfig(channel=f"trace:{losses}", feedback_channel="same", rate=f"mahimahi:{capacity}")
    urls = "udp://127.0.0.1:0", "udp://127.0.0.1:7400"
    with pytest.raises(ConfigError, match="no such file"):
        Proxy(*urls, config)
    losses.write_text("1110")
    capacity.write_text("5\n")
    assert Proxy(*urls, config).config is config
    assert ProxyConfig(feedback_channel=str(losses), rate=str(capacity)).rate == str(capacity)


@pytest.mark.parametrize(
    "channels", [{"channel": "foggy"}, {"channel": "ge:0.2,0.6", "feedback_channel": "?"}]
)
def test_a_scenario_refuses_a_bad_channel(channels):
    with pytest.raises(ConfigError, match="not a channel"):
        Scenario(SenderConfig(), **channels)
