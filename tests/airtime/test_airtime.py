import csv
import json

import pytest
import typer
from kits.cli_kit import alc
from typer.testing import CliRunner

from alc_proto.airtime.bucket import Bucket
from alc_proto.airtime.models import Bitrate, Lora, parse_airtime
from alc_proto.airtime.regions import Region, find_region
from alc_proto.cli.commands.airtime import airtime
from alc_proto.errors import ConfigError


def run(arguments):
    app = typer.Typer()
    app.command()(airtime)
    result = CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_model_and_command_match_the_reference_table(shared):
    rows = list(csv.DictReader((shared / "reference" / "airtime.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        sf, bw, cr, preamble, header, crc, ldro, size, expected = map(int, list(row.values())[1:10])
        for chip in ("sx126x", "sx127x") if row["chip"] == "both" else (row["chip"],):
            for setting in (bool(ldro), None):
                model = Lora(sf, bw, cr, preamble, bool(header), bool(crc), setting, chip)
                assert model.seconds(size) * 1e6 == pytest.approx(expected, abs=1e-6), row
        options = f"--bw {bw} --cr {cr} --preamble {preamble} --header {header} --{'' if crc else 'no-'}crc"
        assert json.loads(run(f"--sf {sf} --bytes {size} {options} --json"))["airtime_us"] == expected


def test_times_on_air():
    assert [Lora(10).seconds(size) for size in (1, 4, 5)] == [0.206848, 0.206848, 0.247808]
    assert Lora(12, ldro=False).seconds(41) < Lora(12).seconds(41)
    assert Lora(6, chip="sx127x").seconds(10) == (8 + 4.25 + 8 + 5 * 5) * 64 / 125_000
    assert Lora(6, chip="sx126x").seconds(10) == (8 + 6.25 + 8 + 4 * 5) * 64 / 125_000
    assert Bitrate(9600).seconds(120) == 0.1
    assert (Lora(7).max_bytes, Bitrate(1).max_bytes) == (255, None)


@pytest.mark.parametrize(
    ("spec", "model"),
    [
        ("bitrate:9600", Bitrate(9600)),
        ("bitrate:9600, Duplex", Bitrate(9600, duplex=True)),
        ("bitrate:9600,half-duplex", Bitrate(9600)),
        ("lora:sf=10", Lora(10)),
        (" LoRa: SF=10, BW = 250kHz, cr=4/8,", Lora(10, 250_000, 8)),
        ("lora:sf=7,bw=62.5,ldro=auto", Lora(7, 62_500)),
        ("lora:sf=7,bw=500000,crc=off,ldro=1", Lora(7, 500_000, crc=False, ldro=True)),
        ("lora:sf=6,preamble=18,header=implicit,chip=sx127x", Lora(6, 125_000, 5, 18, False, chip="sx127x")),
        (Lora(9), Lora(9)),
    ],
)
def test_specs(spec, model):
    assert parse_airtime(spec) == model


@pytest.mark.parametrize(
    ("spec", "hint"),
    [
        ("9600", "bitrate:9600"),
        ("bitrate:fast", "bits per second"),
        ("bitrate:0", "positive"),
        ("bitrate:9600,full", "duplex or half-duplex"),
        ("bitrate:nan", "positive"),
        ("lora", "spreading factor"),
        ("lora:sf=13", "5 to 12"),
        ("lora:sf=5,chip=sx127x", "6 to 12"),
        ("lora:sf=7,sf=8", "twice"),
        ("lora:sf=7,bw=125hz", "7.8 to 500 kHz"),
        ("lora:sf=7,bw=nan", "7.8 to 500 kHz"),
        ("lora:sf=7,cr=1", "5 to 8"),
        ("lora:sf=7,preamble=long", "or rnode"),
        ("lora:sf=7,bw=0,preamble=rnode", "7.8 to 500 kHz"),
        ("lora:sf=7,crc", "on or off"),
        ("lora:sf=7,power=14", "choose from sf"),
        ("lora:sf=7,chip=cc1101", "sx126x or sx127x"),
    ],
)
def test_bad_specs(spec, hint):
    with pytest.raises(ConfigError, match=hint):
        parse_airtime(spec)


def test_regions():
    assert find_region("EU868") == Region(0.01, 3600, None)
    assert find_region("eu869.4-869.65").duty_cycle == 0.1
    ttn = find_region("ttn")
    assert (ttn.duty_cycle * ttn.period, ttn.period) == (pytest.approx(30), 86400)
    with pytest.raises(ConfigError, match=r"eu868.*us915"):
        find_region("mars")


@pytest.mark.parametrize(
    ("options", "symbols"),
    [
        ("sf=7", 24),
        ("sf=7,bw=250", 47),
        ("sf=7,bw=500", 94),
        ("sf=8", 18),
        ("sf=12", 18),
        ("sf=6,bw=500", 47),  # 37.5 kbit/s
        ("sf=6,bw=500,cr=8", 188),  # 23.4 kbit/s
    ],
)
def test_an_rnodes_preamble(options, symbols):
    assert parse_airtime(f"lora:preamble=RNode,{options}") == parse_airtime(
        f"lora:{options},preamble={symbols}"
    )


def test_the_command_times_an_rnodes_frame():
    result = json.loads(run("--sf 7 --bw 500 --bytes 3 --preamble rnode --link-overhead 1 --json"))
    assert result["airtime_us"] == (94 + 4.25 + 18) * 256


@pytest.mark.parametrize(
    ("model", "rule", "remedy"),
    [
        (Lora(7), "0.4 s on one frequency in 20 s", "--duty-cycle 2% --duty-period 20s"),
        (Lora(7, 250_000), "0.4 s on one frequency in 10 s", "--duty-cycle 4% --duty-period 10s"),
        (Bitrate(9600), "0.4 s on one frequency in 20 s", "--duty-cycle 2% --duty-period 20s"),
    ],
)
def test_us915_below_500_khz_asks_for_hopping(model, rule, remedy):
    region = find_region("US915", model)
    assert (region.duty_cycle, region.dwell) == (None, 0.4)
    assert "hopping" in region.caution and rule in region.caution and remedy in region.caution


def test_us915_at_500_khz_has_no_limit():
    assert find_region("us915", Lora(12, 500_000)) == Region(None)
    assert find_region("eu868", Lora(12, 500_000)) == Region(0.01)
    assert "no dwell limit" in run("--sf 12 --bw 500 --bytes 200 --region us915")


PLAN = "plan --size 8 --interval 10min --channel bernoulli:0 --scheme none --target 10% --messages 400"


@pytest.mark.parametrize(
    ("command", "cautions"),
    [
        ("airtime --sf 7 --bytes 4", 1),
        ("airtime --sf 7 --bytes 4 --duty-cycle 2% --duty-period 20s", 0),
        ("simulate --channel bernoulli:0 --messages 10 --airtime lora:sf=7", 1),
        (f"{PLAN} --airtime lora:sf=7", 1),
        (f"{PLAN} --airtime lora:sf=7 --duty-cycle 2% --duty-period 20s", 0),
        (f"{PLAN} --airtime lora:sf=12,bw=500 --size 100", 0),  # longer than 400 ms
    ],
)
def test_commands_give_the_caution_once(command, cautions):
    done = alc(*command.split(), "--region", "us915", "--json")
    assert done.returncode == 0 and json.loads(done.stdout)
    assert done.stderr.count("15.247") == cautions


@pytest.mark.parametrize("limit", ["--region eu868", "--duty-cycle 1% --duty-period 1h"])
def test_the_printed_interval_is_the_shortest_that_the_bucket_allows(limit):
    result = json.loads(run(f"--sf 10 --bytes 3 --overhead 1 {limit} --json"))

    def sustained(interval):
        bucket = Bucket(36, 3600)
        for tick in range(1000):
            if bucket.ready_at(tick * interval, 0.206848) > tick * interval:
                return False
            bucket.spend(tick * interval, 0.206848)
        return True

    assert sustained(result["min_interval_s"])
    assert not sustained(result["min_interval_s"] - 0.001)


def test_text_output():
    text = run("--sf 10 --bytes 4 --region eu868")
    assert "206.848 ms" in text and "20.690 s" in text
    assert "within the dwell limit" in run("--sf 10 --bytes 24 --region us915")
    assert "Example" in run("--help")


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ("--bytes -1", "negative"),
        ("--bytes 250 --overhead 13", "263 is too many"),
        ("--bytes 25 --region us915", "dwell limit of 400 ms"),
        ("--bytes 4 --duty-cycle 0", "more than"),
        ("--bytes 4 --duty-cycle 1% --duty-period 10", "100 ms"),
        ("--bytes 4 --duty-cycle 1% --duty-period 1e308", "too long"),
        ("--bytes 4 --duty-period 10", "add --duty-cycle"),
        ("--bytes 4 --bw wide", "kHz"),
    ],
)
def test_bad_options(options, hint):
    with pytest.raises(ConfigError, match=hint):
        run(f"--sf 10 {options}")
