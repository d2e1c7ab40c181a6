import math
import pickle
import random
from itertools import groupby, islice

import pytest

from alc_proto.channels import parse_channel
from alc_proto.errors import ConfigError


def draw(spec, count, seed=1):
    return list(islice(parse_channel(spec).losses(random.Random(seed)), count))


def loss(spec, count=50_000):
    return sum(draw(spec, count)) / count


@pytest.mark.parametrize(
    ("spec", "spelled"),
    [
        ("bernoulli:30%", "bernoulli:0.3"),
        ("bernoulli:0.00001", "bernoulli:1e-05"),
        (" GE: 0.2, 60% ", "ge:0.2,0.6"),
        ("lora:nodes=0", "lora:nodes=0"),
        (
            "lora:sf=9,interval=1min,nodes=50,sensitivity=-125.5",
            "lora:nodes=50,interval=60,sf=9,sensitivity=-125.5",
        ),
    ],
)
def test_a_channel_is_a_value_that_spells_itself(spec, spelled):
    channel = parse_channel(spec)
    assert str(channel) == spelled
    assert {channel} == {parse_channel(spelled), pickle.loads(pickle.dumps(channel))}
    assert draw(spec, 500) == draw(spelled, 500)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("", "not a channel"),
        ("0.3", "bernoulli:LOSS"),
        ("bernoulli", "bernoulli:0.3"),
        ("bernoulli:30", "not a share"),
        ("bernoulli:nan", "not a share"),
        ("bernoulli:0,3", "bernoulli:0.3"),
        ("ge:0.2", "ge:P_GB,P_BG"),
        ("ge:0,0", "undefined"),
        ("lora", "nodes=100"),
        ("lora:nodes=1.5", "whole number"),
        ("lora:nodes=-1", "from 0 to"),
        ("lora:nodes=1,nodes=2", "twice"),
        ("lora:nodes=1,colour=red", "interval"),
        ("lora:nodes=1,m=nan", "m must be"),
        ("lora:nodes=1,interval=0", "time on air"),
        ("lora:nodes=1,near=50", "exceed far"),
        ("trace:", "no such file"),
        ("trace:absent.txt,device=a", "no such file"),
    ],
)
def test_a_bad_spec_says_what_to_write(spec, words):
    with pytest.raises(ConfigError, match=words):
        parse_channel(spec)


def test_bernoulli_loses_its_share():
    assert (loss("bernoulli:0"), loss("bernoulli:0.3"), loss("bernoulli:1")) == (
        0,
        pytest.approx(0.3, abs=0.01),
        1,
    )


def test_gilbert_elliott_has_its_loss_and_burst_length_from_the_first_packet():
    bursts = [len(list(run)) for lost, run in groupby(draw("ge:0.1,0.4", 100_000)) if lost]
    assert sum(bursts) / 100_000 == pytest.approx(0.2, abs=0.01)
    assert sum(bursts) / len(bursts) == pytest.approx(2.5, rel=0.04)
    first = [draw("ge:0.01,0.04", 1, seed)[0] for seed in range(2000)]
    assert sum(first) / 2000 == pytest.approx(0.2, abs=0.04)


def test_lora_alone_fades_as_the_closed_form_says():
    margin = 14 - 127.41 - 40 * math.log10(100 / 40) + 132.75
    x = 2 * 10 ** (-margin / 10)
    assert loss("lora:nodes=0,distance=100,m=2") == pytest.approx(1 - math.exp(-x) * (1 + x), abs=0.01)


def test_lora_collides_as_the_closed_form_says():
    """Rayleigh fading and equal distances: a packet leads each of a Poisson number of others by 6 dB."""
    overlaps, lead = 200 * (2 * 0.206848 - 3 * 0.008192) / 60, 10**0.6
    powers = (-math.log((n + 0.5) / 2000) for n in range(2000))
    survives = sum(math.exp(-overlaps * math.exp(-power / lead)) for power in powers) / 2000
    spec = "lora:nodes=200,interval=60,m=1,near=36,far=36,sensitivity=-200"
    assert loss(spec) == pytest.approx(1 - survives, abs=0.01)


def test_lora_loss_rises_with_nodes_over_a_useful_range():
    none, some, many = (loss(f"lora:nodes={nodes}", 20_000) for nodes in (0, 50, 200))
    assert none < 0.002 and 0.1 < some < 0.2 and 0.4 < many < 0.5


def test_trace_repeats_and_outlives_its_file(tmp_path):
    path = tmp_path / "a,b=c.txt"
    path.write_text("0110\n0\n")
    channel = pickle.loads(pickle.dumps(parse_channel(f"trace:{path}")))
    path.unlink()
    assert str(channel) == f"trace:{path}"
    assert list(islice(channel.losses(random.Random(0)), 10)) == [True, False, False, True, True] * 2


def test_trace_takes_the_log_options_and_asks_for_them_in_its_own_spelling(tmp_path):
    path = tmp_path / "site 1,2.csv"
    path.write_text("device,fcnt\na,1\nb,7\na,3\nb,8\n")
    spec = f"trace:{path},device=a,max-gap=5"
    assert draw(spec, 3) == [False, True, False]
    assert str(parse_channel(spec)) == spec
    for options, words in [
        ("", "trace:FILE,device=a"),
        (",devise=a", "names device"),
        (",order=up", "one of"),
    ]:
        with pytest.raises(ConfigError, match=words):
            parse_channel(f"trace:{path}{options}")


@pytest.mark.parametrize(
    ("packets", "replayed"), [(2, "00"), (5, "00100"), (12, "101110010011"), (13, "1011100100111")]
)
def test_a_trace_can_start_at_its_worst_stretch(tmp_path, packets, replayed):
    (tmp_path / "trace.txt").write_text("101110010011")
    losses = parse_channel(f"trace:{tmp_path / 'trace.txt'}").from_worst(packets).losses(random.Random(0))
    assert "".join("10"[lost] for lost in islice(losses, packets)) == replayed
