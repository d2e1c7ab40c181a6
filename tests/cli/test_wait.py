"""`--wait`, and `wait` in a service: what is not there yet is waited for, and mistakes are not."""

import asyncio
import math
import socket
import subprocess

import pytest
from kits.cli_kit import ALC, alc, started
from kits.endpoint_kit import ANY_PORT
from kits.gateway_kit import PATIENT, Mosquitto, password_setting, program, send
from kits.link_kit import until
from kits.namespaces import isolated
from kits.ptys import Pty

from alc_proto import LinkError, ProxyConfig, ReceiverConfig, SenderConfig, connect, listen
from alc_proto.gateway import MqttForwarder
from alc_proto.links.udp import UdpClient

FOREVER = SenderConfig(wait="forever", deadline=60)


@pytest.fixture
def closed_port():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield deaf.getsockname()[1]


async def once_waiting(caplog, then):
    await until(lambda: "waiting without a limit" in caplog.text)
    return then()


@pytest.mark.slow
def test_a_gateway_waits_for_its_broker_and_says_so_once(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.stop()
        with started("receive", ANY_PORT, "--to", broker.url, env={"ALC_WAIT": "forever"}) as receiver:
            receiver.said("waiting without a limit: cannot reach mqtt://")
            broker.start()
            send(receiver.url, [b"21.5"], *PATIENT)
            assert receiver.stop() == 0 and "1 messages published" in receiver.stderr
            assert receiver.stderr.count("waiting without a limit: cannot reach") == 1


def test_a_signal_ends_the_wait(tmp_path, closed_port):
    (tmp_path / "alc.toml").write_text('wait = "1h"\n')
    with started("send", f"kiss+tcp://127.0.0.1:{closed_port}", "--config", tmp_path / "alc.toml") as sender:
        sender.said("waiting up to 3600s: cannot open kiss")
        assert sender.stop() == 130 and sender.stderr.count("\n") == 1


def test_the_usual_error_comes_when_the_time_is_over_and_names_the_option_without_it(tmp_path):
    url = f"kiss://{tmp_path}/absent"
    at_once, later = alc("receive", url), alc("receive", url, "--wait", "200ms")
    assert at_once.returncode == later.returncode == 1
    assert "--wait" in at_once.stderr and "--wait" not in later.stderr
    assert at_once.stderr.startswith(later.stderr.splitlines()[-1])


def test_a_port_in_use_is_not_hidden_by_the_wait_for_a_broker(closed_port):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        url = f"udp://127.0.0.1:{taken.getsockname()[1]}"
        done = alc("receive", url, "--to", f"mqtt://127.0.0.1:{closed_port}", "--wait", "forever")
    assert done.returncode == 1 and "in use" in done.stderr and "wait" not in done.stderr


@pytest.mark.slow
def test_a_proxy_waits_for_an_address_that_no_interface_has_yet():
    nsenter, ip = program("nsenter"), program("ip")
    arguments = ("proxy", "udp://192.0.2.1:7401", "udp://192.0.2.1:7400", "--wait", "forever")
    with started(*arguments, program=[*isolated("--map-root-user"), *ALC]) as proxy:
        proxy.said("waiting without a limit")
        inside = [nsenter, "--user", "--net", "--preserve-credentials", f"--target={proxy.process.pid}"]
        subprocess.run([*inside, ip, "address", "add", "192.0.2.1", "dev", "lo"], check=True)
        assert proxy.url == "udp://192.0.2.1:7401" and proxy.stop() == 0


async def test_a_sender_waits_for_a_name(caplog):
    known = []

    async def stand_in_resolver(host, port):
        if not known:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return [(socket.AF_INET, (known[0], port))]

    appearing = asyncio.create_task(once_waiting(caplog, lambda: known.append("127.0.0.1")))
    async with listen(ANY_PORT) as receiver:
        link = UdpClient(receiver.url.replace("127.0.0.1", "gateway.test"), resolver=stand_in_resolver)
        async with connect([receiver.url, link], FOREVER.model_copy(update={"receivers": 1})) as sender:
            assert await (await sender.send(b"21.5"))
    await appearing
    assert "cannot find the host 'gateway.test'" in caplog.text


@pytest.mark.one_loop
async def test_a_serial_device_is_waited_for_but_not_one_that_is_taken(tmp_path, caplog):
    path = tmp_path / "tty"
    plugging = asyncio.create_task(once_waiting(caplog, lambda: Pty(path)))
    async with listen(f"kiss://{path}", ReceiverConfig(wait=math.inf)):
        with await plugging, pytest.raises(LinkError, match="cannot open"):
            async with connect(f"kiss://{path}", FOREVER):
                pass


@pytest.mark.slow
@pytest.mark.one_loop
async def test_a_network_servers_broker_is_waited_for(tmp_path, caplog):
    config = ReceiverConfig(compact=True, symbol_size=4, interval=600, wait=math.inf)
    with Mosquitto(tmp_path) as broker:
        broker.stop()
        starting = asyncio.create_task(once_waiting(caplog, broker.start))
        async with listen(f"things://app@127.0.0.1:{broker.port}?fport=1", config):
            await starting
    assert "cannot reach things://" in caplog.text


@pytest.mark.slow
@pytest.mark.one_loop
async def test_a_wrong_password_is_not_waited_for(tmp_path):
    with (
        Mosquitto(tmp_path, password_setting(tmp_path, "gw", "right")) as broker,
        pytest.raises(LinkError, match="refused the user"),
    ):
        async with MqttForwarder(f"mqtt://gw:wrong@127.0.0.1:{broker.guarded}", wait=math.inf):
            pass


@pytest.mark.parametrize("model", [SenderConfig, ReceiverConfig, ProxyConfig])
def test_a_wait_is_a_time_or_forever(model):
    assert (model().wait, model(wait="2min").wait, model(wait=" Forever").wait) == (0, 120, math.inf)
    assert model.model_validate_json(model(wait=math.inf).model_dump_json()).wait == math.inf
    for absurd in ("nan", math.nan, -1, -math.inf, "never", ""):
        with pytest.raises(ValueError, match="wait"):
            model(wait=absurd)
