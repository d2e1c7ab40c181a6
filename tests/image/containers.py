"""compose.yaml's services, run from the real image by `make test-image`.

The file's name keeps it out of `make test`.
"""

import os
import re
import signal
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from kits.cli_kit import wait_for
from kits.compose_kit import STARTING_ORDER, TUNNEL_ORDER, readings, replies, stop_in_turn, volumes
from kits.image_kit import Engine, Image
from kits.wheel_kit import run

pytestmark = [
    pytest.mark.skipif(os.geteuid() != 0, reason="debootstrap and network namespaces need root"),
    pytest.mark.timeout(900),  # the first test waits for the build
]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """In memory, because each container is a copy of some 10,000 files."""
    folder = tmp_path_factory.mktemp("image")
    run("mount", "--types", "tmpfs", "--options", "mode=700", "alc-test", folder)
    try:
        yield Image(folder)
    finally:
        run("umount", "--lazy", folder)


def spool_of(engine):
    """Where the receiver's spool is, seen from outside its container."""
    receiver = engine.services["receiver"]
    spool = Path(receiver["environment"]["ALC_SPOOL"])
    return engine.volume(volumes(receiver)[str(spool.parent)]) / spool.name


def owner(path):
    return path.stat().st_uid, path.stat().st_gid


@contextmanager
def full_pipe(path):
    """An output that takes nothing."""
    os.mkfifo(path)
    path.chmod(0o666)
    pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)
    try:
        with suppress(BlockingIOError):
            while True:
                os.write(pipe, bytes(4096))
        yield path
    finally:
        os.close(pipe)


@contextmanager
def all_up(engine):
    with engine.networked(), ExitStack() as stack:
        yield {name: stack.enter_context(engine.up(name)) for name in engine.services}


def test_the_services_deliver_as_the_images_user_and_write_only_to_the_volume(image, tmp_path):
    with all_up(engine := Engine(image, tmp_path, STARTING_ORDER, {})) as containers:
        receiver = containers["receiver"]
        assert {container.user for container in containers.values()} == {image.user}
        assert 0 not in image.user

        search = "sh", "-c", "find / -xdev -type d -writable ! -path /dev/shm 2> /dev/null; true"
        for name, container in containers.items():
            assert container.execute(*search).split() == list(volumes(engine.services[name]))

        wait_for(lambda: {reading["recovered"] for reading in readings(receiver.output)} == {False, True})
        assert stop_in_turn(containers) == [0, 0, 0]

        got = readings(receiver.output)
        assert len({reading["seq"] for reading in got}) == len(got)
        assert all(re.fullmatch(rf"{reading['seq']} \d+\.\dC", reading["data"]) for reading in got)
        assert f"{len(got)} messages delivered" in receiver.output.stderr
        assert owner(spool_of(engine)) == image.user


def test_a_new_container_delivers_what_a_killed_one_had_confirmed(image, tmp_path):
    lossless = {"ALC_CHANNEL": "bernoulli:0", "ALC_FRP": "1", "ALC_INTERVAL": "100ms"}
    with Engine(image, tmp_path, STARTING_ORDER, lossless).networked() as engine:
        with (
            full_pipe(tmp_path / "stdout") as stuck,
            engine.up("receiver", stdout=stuck) as receiver,
            engine.up("proxy"),
            engine.up("sender") as sender,
        ):
            wait_for(lambda: sender.metric("alc_sender_messages_confirmed_total") >= 10)
            assert sender.stop() == 0
            confirmed = int(sender.output.said(r"(\d+) confirmed")[1])
            assert receiver.stop(signal.SIGKILL) != 0

        with engine.up("receiver") as successor:
            held = int(successor.output.said(r"which holds (\d+) messages")[1])
            assert held >= confirmed >= 10
            wait_for(lambda: len(readings(successor.output)) == held)
            assert successor.stop() == 0
            assert {reading["seq"] for reading in readings(successor.output)} >= set(range(confirmed))


def test_the_tunnels_client_gets_replies_across_four_networks(image, tmp_path):
    with all_up(Engine(image, tmp_path, TUNNEL_ORDER, {})) as containers:
        assert {container.user for container in containers.values()} == {image.user}
        client = containers["tunnel-client"].output
        wait_for(lambda: len(replies(client)) >= 3)
        assert stop_in_turn(containers) == [0] * 5
        assert min(replies(client).values()) >= 200
        assert "warning: there is no key" in containers["tunnel-serve"].output.stderr
        assert "warning: anyone who can reach" in containers["tunnel-dial"].output.stderr
