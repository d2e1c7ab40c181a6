"""Which certificates of a broker are trusted, and what is advised for the others."""

import subprocess
from contextlib import contextmanager

import pytest
from kits.gateway_kit import Mosquitto, certificate_settings, program

from alc_proto import LinkError
from alc_proto.gateway import MqttForwarder

pytestmark = [pytest.mark.slow, pytest.mark.one_loop]


@contextmanager
def secure_broker(folder, **options):
    with Mosquitto(folder, "allow_anonymous true", *certificate_settings(folder, **options)) as broker:
        broker.ca_file = folder / "ca.crt"
        yield broker


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with secure_broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


def url_of(broker, ca_file, host="localhost"):
    return f"mqtts://{host}:{broker.guarded}" + (f"?ca-file={ca_file}" if ca_file else "")


async def advice(url):
    with pytest.raises(LinkError, match="cannot trust") as caught:
        async with MqttForwarder(url):
            pass
    return str(caught.value).rpartition("): ")[2]


async def test_certificates_made_as_mosquittos_manual_says_are_trusted_as_by_its_own_client(broker):
    place = ("-h", "localhost", "-p", str(broker.guarded), "--cafile", broker.ca_file)
    subprocess.run([program("mosquitto_pub"), *place, "-t", "alc", "-n"], check=True)
    async with MqttForwarder(url_of(broker, broker.ca_file)) as forwarder:
        assert forwarder.connected


async def test_without_a_ca_file_one_is_advised(broker):
    assert await advice(url_of(broker, None)) == "give its CA with ?ca-file=FILE"


async def test_the_host_name_is_checked(broker):
    assert await advice(url_of(broker, broker.ca_file, "127.0.0.1")) == (
        "use the host name in its certificate, or add 127.0.0.1 to its subjectAltName"
    )


@pytest.mark.parametrize("name", ["test CA", "another CA"])
async def test_the_chain_is_checked(broker, tmp_path, name):
    certificate_settings(tmp_path, ca_name=name)
    assert (await advice(url_of(broker, tmp_path / "ca.crt"))).startswith("the CA file must hold the CA")


@pytest.mark.parametrize(
    ("fault", "remedy"), [({"days": -1}, "renew"), ({"ca_name": "localhost"}, "different subjects")]
)
async def test_a_faulty_certificate_has_its_own_remedy(tmp_path, fault, remedy):
    with secure_broker(tmp_path, **fault) as broker:
        given = await advice(url_of(broker, broker.ca_file))
    assert remedy in given and "ca-file" not in given and "host name" not in given
