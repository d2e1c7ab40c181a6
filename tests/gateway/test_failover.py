import json
import re
import socket
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest
from kits.cli_kit import PATIENCE, free_port, started, wait_for
from kits.gateway_kit import PATIENT, Mosquitto, feed, lossy, program, scrape

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "docs/examples/nginx.conf"
SENDERS = (1, 2, 3, 4)


def nginx(folder, port, receivers):
    """The documented configuration, with other ports."""
    config = EXAMPLE.read_text()
    if not Path(re.search(r"load_module (\S+);", config)[1]).exists():
        pytest.skip("nginx's stream module is not installed")
    ports = {"7400": str(port)} | {
        f"741{n}": receiver.url.rpartition(":")[2] for n, receiver in enumerate(receivers, 1)
    }
    (folder / "nginx.conf").write_text(re.sub(r"(?<=127.0.0.1:)\d+", lambda match: ports[match[0]], config))
    # As one process, it leaves no worker behind when it is killed.
    return started("-p", folder, "-c", "nginx.conf", "-g", "master_process off;", program=[program("nginx")])


def readings(sender_id, numbers):
    return [b"%d from %d" % (number, sender_id) for number in numbers]


def test_the_senders_of_a_killed_receiver_carry_on_at_the_other(tmp_path):
    with ExitStack() as stack:
        run = stack.enter_context
        broker = run(Mosquitto(tmp_path))
        heard = run(broker.subscriber())
        gateway = ("receive", "udp://127.0.0.1:0", "--to", broker.url, "--metrics", "127.0.0.1:0")
        doomed, survivor = run(started(*gateway)), run(started(*gateway))
        assert doomed.url != survivor.url
        port = free_port(socket.SOCK_DGRAM)
        run(nginx(tmp_path, port, [doomed, survivor]))
        wait_for((tmp_path / "nginx.pid").exists)
        proxy = run(lossy(f"udp://127.0.0.1:{port}"))
        senders = {n: run(started("send", proxy.url, "--sender-id", n, *PATIENT)) for n in SENDERS}

        def published():
            return {json.loads(payload)["data"].encode() for _, payload in list(heard)}

        for sender_id, sender in senders.items():
            feed(sender, readings(sender_id, range(50)))
        wait_for(lambda: len(published()) == 50 * len(SENDERS))
        assert scrape(doomed)["alc_receiver_senders"] == scrape(survivor)["alc_receiver_senders"] == 2

        doomed.process.kill()
        doomed.process.wait()
        for sender_id, sender in senders.items():
            feed(sender, readings(sender_id, range(50, 100)))
            sender.process.stdin.close()
        wait_for(lambda: len(published()) == 100 * len(SENDERS))
        assert [sender.process.wait(PATIENCE) for sender in senders.values()] == [0] * len(SENDERS)
        assert scrape(survivor)["alc_receiver_senders"] == len(SENDERS)

    # Whichever receiver published a message, and however often, it has one name, and that name no other.
    by_name = defaultdict(set)
    for topic, payload in heard:
        record = json.loads(payload)
        assert topic == f"alc/{record['sender_id']}"
        by_name[record["sender_id"], record["run_id"], record["seq"]].add(record["data"].encode())
    expected = [data for sender_id in SENDERS for data in readings(sender_id, range(100))]
    assert [by_name[name] for name in sorted(by_name)] == [{data} for data in expected]
