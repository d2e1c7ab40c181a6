"""The LoRaWAN model, and what it lets each end transmit."""

import pytest

from alc_proto import ConfigError, ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.airtime.models import is_lorawan, parse_airtime
from alc_proto.units import Rate

TEN_A_DAY = Rate(10, 86400.0)

# The regional parameters' largest MACPayload for each data rate, which is 8 more than the application's.
MAC_PAYLOADS = {
    "eu868": [59, 59, 59, 123, 250, 250, 250],
    "us915": [19, 61, 133, 250, 250],
    "au915": [0, 0, 19, 61, 133, 250, 250],
    "au915,dwell=off": [59, 59, 59, 123, 250, 250, 250],
    "as923": [0, 0, 19, 61, 133, 250, 250],
    "AS923-4,dwell=off": [59, 59, 123, 123, 250, 250, 250],
    "eu433": [59, 59, 59, 123, 250, 250, 250],
    "in865": [59, 59, 59, 123, 250, 250],
    "kr920": [59, 59, 59, 123, 250, 250],
    "cn470": [0, 31, 94, 172, 250, 250, 250],
}


def sending(spec, **options):
    return SenderCore(SenderConfig(airtime=spec, scheme="none", **options), 0.0).transmitter


def answering(spec, **options):
    return ReceiverCore(ReceiverConfig(airtime=spec, **options), 0.0).transmitter


@pytest.mark.parametrize("region", MAC_PAYLOADS)
def test_a_sender_can_fill_each_data_rates_payload_and_no_more(region):
    for dr, mac_payload in enumerate(MAC_PAYLOADS[region]):
        spec = f"lorawan:{region},dr={dr}"
        if not mac_payload:
            hint = "carries no payload" if region == "cn470" else "no payload fits.*sf=10.*dwell=off"
            with pytest.raises(ConfigError, match=hint):
                parse_airtime(spec)
            continue
        transmitter = sending(spec, compact=True, symbol_size=1, interval=600)
        assert transmitter.largest(1200) == mac_payload - 8
        assert "payload limit" in transmitter.obstacle(mac_payload - 7)
        assert not transmitter.is_shared


@pytest.mark.parametrize(
    ("spec", "dr", "uplink", "downlink"),
    [
        ("eu868,sf=12", 0, "sf=12", "sf=12"),
        ("eu868,sf=7,bw=250", 6, "sf=7,bw=250", "sf=7,bw=250"),
        ("us915,sf=8", 2, "sf=8", "sf=8,bw=500"),
        ("us915,sf=8,bw=500k", 4, "sf=8,bw=500", "sf=7,bw=500"),
        ("au915,sf=12,dwell=off", 0, "sf=12", "sf=12,bw=500"),
        (" AS923_2, SF=10", 2, "sf=10", "sf=10"),
        ("eu433,sf=7,bw=250", 6, "sf=7,bw=250", "sf=7,bw=250"),
        ("in865,sf=12", 0, "sf=12", "sf=12"),
        ("kr920,sf=7", 5, "sf=7", "sf=7"),
        ("cn470,sf=11", 1, "sf=11", "sf=11"),
        ("cn470,sf=7,bw=500", 6, "sf=7,bw=500", "sf=7,bw=500"),
    ],
)
def test_airtime_is_loras_with_the_frame_around_the_payload(spec, dr, uplink, downlink):
    model = parse_airtime(f"LoRaWAN:{spec}")
    assert model.dr == dr
    for size in range(12):
        assert model.seconds(size) == parse_airtime(f"lora:{uplink}").seconds(size + 13)
        assert model.downlink().seconds(size) == parse_airtime(f"lora:{downlink},crc=off").seconds(size + 13)


@pytest.mark.parametrize(
    ("spec", "hint"),
    [
        ("", "not a LoRaWAN region"),
        ("sf=9", "as in lorawan:eu868,sf=10"),
        ("eu868", "needs a data rate"),
        ("eu868,bw=250", "needs a data rate"),
        ("us915,sf=12", r"no uplink at SF12: choose from DR0 \(SF10\)"),
        ("eu868,sf=8,bw=500", "no uplink at SF8 at 500 kHz"),
        ("eu868,dr=7", "no LoRa uplink at DR7"),
        ("eu868,dr=-1", "no LoRa uplink"),
        ("eu868,dr=0,sf=12", "leave out"),
        ("eu868,sf=9,sf=10", "twice"),
        ("eu868,sf=9,bw=inf", "kHz"),
        ("eu868,sf=9,cr=6", "not a LoRaWAN option"),
        ("eu868,sf=9,dwell=on", "has no dwell limit"),
        ("us915,sf=9,dwell=off", "always has a dwell limit"),
        ("as923,sf=9,dwell=400ms", "on or off"),
        ("in865,dr=6", r"no LoRa uplink at DR6: .* DR5 \(SF7\)$"),
        ("kr920,sf=7,bw=250", "no uplink at SF7 at 250 kHz"),
        ("cn470,sf=12", r"CN470 DR0 \(SF12\) carries no payload .*: give sf=11 or less, or dr=1 or more$"),
        ("cn470,dr=7", r"choose from DR1 \(SF11\)"),
        ("cn470,sf=9,dwell=on", "has no dwell limit of 400 ms"),
    ],
)
def test_a_bad_model_is_explained(spec, hint):
    with pytest.raises(ConfigError, match=hint):
        parse_airtime(f"lorawan:{spec}")


def test_lorawan_is_told_from_other_models():
    specs = [" LoRaWAN:eu868,sf=9", "lora:sf=9", "bitrate:9600", None]
    assert [is_lorawan(spec) for spec in specs] == [True, False, False, False]


@pytest.mark.parametrize(
    ("region", "options", "allowed"),
    [
        ("eu868", {}, (36, 3600)),
        ("as923", {}, (36, 3600)),
        ("au915", {}, None),
        ("eu433", {}, (360, 3600)),
        ("in865", {}, None),
        ("kr920", {}, None),
        ("cn470", {}, None),
        ("us915", {"region": "us915"}, None),
        ("us915", {"region": "ttn"}, (30, 86400)),
        ("eu868", {"region": "eu869.4-869.65"}, (360, 3600)),
        ("eu868", {"duty_cycle": "0.1%"}, (3.6, 3600)),
    ],
)
def test_the_duty_cycle_is_the_bands_unless_another_is_given(region, options, allowed, caplog):
    bucket = sending(f"lorawan:{region},sf=7", **options).bucket
    assert (bucket and (round(bucket.allowance, 6), bucket.period)) == allowed
    assert not caplog.records


def test_a_dwell_option_can_shorten_packets_but_not_lift_the_payload_limit():
    assert 0 < sending("lorawan:us915,sf=9", dwell="300ms").largest(1200) < 53
    assert sending("lorawan:us915,sf=9", dwell="2s").largest(1200) == 53


@pytest.mark.parametrize(
    ("options", "hint"),
    [({"link_overhead": 13}, "13 bytes itself"), ({"region": "us915"}, "does not go with")],
)
def test_options_that_contradict_the_model_are_refused(options, hint):
    for end in (sending, answering):
        with pytest.raises(ConfigError, match=hint):
            end("lorawan:eu868,sf=9", **options)


@pytest.mark.parametrize(
    ("spec", "limit"),
    [
        ("eu868,sf=7", 51),
        ("us915,sf=10", 53),
        ("as923,sf=7", 11),
        ("eu433,sf=7", 51),
        ("in865,sf=7", 51),
        ("kr920,sf=7", 51),
        ("cn470,sf=7", 23),
    ],
)
def test_a_receiver_has_the_downlinks_limit_and_no_duty_cycle(spec, limit):
    transmitter = answering(f"lorawan:{spec}", region="ttn", compact=True, symbol_size=2, interval=600)
    assert (transmitter.largest(1200), transmitter.bucket) == (limit, None)
    assert transmitter.feedback_rate == TEN_A_DAY


def test_a_receiver_says_that_a_duty_cycle_is_not_its_own(caplog):
    assert answering("lorawan:eu868,sf=7", duty_cycle="1%").bucket is None
    assert "--feedback-budget" in caplog.text


def test_ttn_rations_a_receivers_frames_and_not_its_airtime():
    fair, legal = (answering("lora:sf=9", region=name) for name in ("ttn", "eu868"))
    assert (fair.bucket, fair.feedback_rate) == (None, TEN_A_DAY)
    assert (legal.bucket.allowance, legal.feedback_rate) == (36, None)


def test_plain_lora_with_lorawans_overhead_works_and_names_the_model_once(caplog):
    assert sending("lora:sf=12", region="eu868", link_overhead=13).largest(1200) == 242
    sending("lora:sf=12", region="eu868", link_overhead=1)
    sending("bitrate:9600", link_overhead=13)
    assert ["lorawan:eu868,sf=12" in record.getMessage() for record in caplog.records] == [True]
