"""The options of a connection and its lanes."""

import pytest
from pydantic import ValidationError

from alc_proto import ConnectionConfig, Lane


@pytest.mark.parametrize(
    ("given", "rate"), [("8kB/s", 8000), ("360kB/h", 100), ("64kbit/s", 8000), (500, 500)]
)
def test_a_rate_is_read_as_bytes_a_second(given, rate):
    assert ConnectionConfig(rate=given).rate == pytest.approx(rate)


def test_a_configuration_survives_a_trip_through_json():
    lanes = {"alarm": Lane(reliable=True, deadline="700ms", reserve="5%")}
    config = ConnectionConfig(lanes=lanes, rate="360kB/h", idle_timeout="forever", max_message="1MB")
    assert ConnectionConfig.model_validate_json(config.model_dump_json()) == config


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate": "fast"}, "rate"),
        ({"rate": 0}, "rate"),
        ({"lanes": {"": {}}}, "1 to 64 bytes"),
        ({"lanes": {"é" * 33: {}}}, "1 to 64 bytes"),
        ({"lanes": {"a": {"reserve": "50%"}, "b": {"reserve": "50%"}}}, "at most 90%"),
        ({"lanes": {"a": {"priority": 128}}}, "priority"),
        ({"lanes": {"a": {"deadline": 0}}}, "deadline"),
        ({"duty_cycle": "1%"}, "airtime"),
        ({"interval": 1}, "interval"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ValidationError, match=words):
        ConnectionConfig(**options)
