import re
import socket
import sys

import pytest
from kits.cli_kit import PATIENCE, alc, started, wait_for
from kits.gateway_kit import PATIENT, Mosquitto, feed, lossy, scrape, scrape_text

from alc_proto.drops import At, ProxyDrop, reasons_at

ANYWHERE = ("--metrics", "127.0.0.1:0")

parser = pytest.importorskip("prometheus_client.parser", reason="prometheus-client is not installed")


def test_the_three_commands_agree_on_what_happened():
    with (
        started("receive", "udp://127.0.0.1:0", *ANYWHERE) as receiver,
        lossy(receiver.url, *ANYWHERE) as proxy,
        started("send", proxy.url, *PATIENT, *ANYWHERE) as sender,
    ):
        feed(sender, [b"%d" % number for number in range(200)])
        wait_for(lambda: scrape(sender)["alc_sender_messages_confirmed_total"] == 200)

        def settled():
            now = scrape(sender) | scrape(proxy) | scrape(receiver)
            forwarded = now["alc_proxy_datagrams_forwarded_total"]
            passed = forwarded + now["alc_proxy_datagrams_lost_total"] == now["alc_sender_packets_total"]
            return passed and forwarded == now["alc_receiver_packets_total"] and now

        now = wait_for(settled)
        assert (
            now["alc_sender_messages_accepted_total"] == now["alc_receiver_messages_delivered_total"] == 200
        )
        assert 20 < now["alc_receiver_messages_recovered_total"] <= now["alc_proxy_datagrams_lost_total"]
        assert now["alc_receiver_senders"] == 1 and now["alc_sender_round_trip_seconds"] > 0

        for running in (sender, proxy, receiver):
            for family in parser.text_string_to_metric_families(scrape_text(running)):
                assert re.fullmatch(r"(alc|process)_[a-z_]+", family.name) and family.documentation
                for sample in family.samples:
                    assert sample.name.endswith("_total") == (family.type == "counter")
            assert running.stop() == 0


def test_an_overloaded_bottleneck_shows_at_the_sender_and_the_proxy():
    bottleneck = ("--rate", "400kbit/s", "--queue", "1s")
    with (
        started("receive", "udp://127.0.0.1:0") as receiver,
        started("proxy", "udp://127.0.0.1:0", receiver.url, *bottleneck, *ANYWHERE) as proxy,
        started("send", proxy.url, *PATIENT, *ANYWHERE) as sender,
    ):
        assert not {"alc_sender_link_rate_bytes_per_second", "alc_sender_queueing_delay_seconds"} & set(
            scrape(sender)
        )
        assert scrape(proxy)["alc_proxy_max_queueing_delay_seconds"] == 0
        feed(sender, [b"x" * 300] * 200)
        wait_for(lambda: scrape(sender)["alc_sender_messages_confirmed_total"] == 200)
        now = scrape(sender) | scrape(proxy)
    assert now["alc_sender_link_rate_bytes_per_second"] > 1000
    assert 0 <= now["alc_sender_queueing_delay_seconds"] < 60
    assert 0 < now["alc_proxy_max_queueing_delay_seconds"] <= 1


def test_strangers_add_no_series_of_their_own():
    with started("receive", "udp://127.0.0.1:0", *ANYWHERE) as receiver:
        before = scrape(receiver)
        for number in range(100):
            with socket.socket(type=socket.SOCK_DGRAM) as stranger:
                stranger.sendto(bytes([number]) * number, ("127.0.0.1", int(receiver.url.rpartition(":")[2])))

        wait_for(lambda: sum(drops(scrape(receiver)).values()) == 100)
        assert set(scrape(receiver)) == set(before)


def drops(samples):
    named = ((re.search(r'dropped_total\{reason="(\w+)"\}', name), value) for name, value in samples.items())
    return {found[1]: value for found, value in named if found}


@pytest.mark.slow
def test_every_counter_is_there_at_0_before_its_first_event(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        started(
            "receive", "udp://127.0.0.1:0", "--to", broker.url, "--spool", tmp_path / "spool", *ANYWHERE
        ) as receiver,
        started(
            "receive",
            f"things://farm:key@127.0.0.1:{broker.port}?fport=1",
            *("--symbol-size", 2, "--interval", "1min", *ANYWHERE),
        ) as lorawan,
        started("proxy", "udp://127.0.0.1:0", receiver.url, *ANYWHERE) as proxy,
        started("send", proxy.url, *ANYWHERE) as sender,
    ):
        parts = set()
        for running, reasons in (
            (receiver, reasons_at(At.RECEIVER)),
            (lorawan, reasons_at(At.LORAWAN)),
            (proxy, ProxyDrop),
            (sender, reasons_at(At.SENDER)),
        ):
            assert drops(scrape(running)) == dict.fromkeys(reasons, 0)
            for family in parser.text_string_to_metric_families(scrape_text(running)):
                is_ours = family.name.startswith("alc_") and not family.name.startswith("alc_device_")
                if is_ours and (family.type == "counter" or "spool" in family.name):
                    assert {sample.value for sample in family.samples} == {0}, family.name
                    parts.add(family.name.split("_")[1])
    assert parts == {"sender", "receiver", "proxy", "mqtt", "spool"}


def test_a_busy_port_and_a_bad_address_give_one_line():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        for address, hint in (
            (f"127.0.0.1:{busy.getsockname()[1]}", "already in use"),
            ("9400", "HOST:PORT"),
        ):
            done = alc("receive", "udp://127.0.0.1:0", "--metrics", address)
            problems = [line for line in done.stderr.splitlines() if not line.startswith("listening")]
            assert done.returncode and len(problems) == 1 and hint in problems[0]


@pytest.mark.parametrize(
    ("module", "extra", "option"),
    [("prometheus_client", "metrics", "--metrics="), ("paho", "mqtt", "--to=mqtt://")],
)
def test_a_missing_extra_gives_the_install_command(module, extra, option):
    without = f"import sys; sys.modules[{module!r}] = None; from alc_proto.cli.app import main; main()"
    with socket.create_server(("127.0.0.1", 0)) as own:
        option += f"127.0.0.1:{own.getsockname()[1]}"
        with started("receive", "udp://127.0.0.1:0", option, program=[sys.executable, "-c", without]) as run:
            assert run.process.wait(PATIENCE) == 2
            assert re.search(rf"pip install .*\[{extra}\]", run.stderr)
