"""`alc plan --header`: the device's settings, which match the gateway's config file."""

import tomllib

import pytest
from kits.firmware.tools import build
from kits.wheel_kit import ROOT, run

from alc_proto import ReceiverConfig, ReceiverCore
from alc_proto.cli.app import execute

LINK = "--size 4 --interval 10min --channel bernoulli:0.2 --messages 300 --target 10%"
PROGRAM = """
#include <stdio.h>
#include "alc_plan.h"
#include "alc_sender.h"

int main(void)
{
    static ALC_STATE(ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE) state;
    static const alc_settings settings = ALC_PLAN_SETTINGS;
    uint8_t packet[ALC_PACKET_BYTES(ALC_PLAN_B, ALC_PLAN_READING_SIZE)];
    alc_start(&state.sender, sizeof state, &settings, 0);
    while (alc_add(&state.sender, "21.5", 4) == ALC_QUIET) {
        alc_packet(&state.sender, packet, sizeof packet);
    }
    const int length = alc_packet(&state.sender, packet, sizeof packet);
    printf("%d %d %lu %lu ", settings.link, settings.b, (unsigned long)settings.worth, ALC_PLAN_INTERVAL_MS);
    for (int index = 0; index < length; index++) {
        printf("%02x", packet[index]);
    }
    return 0;
}
"""
AROUND_THE_DOCS = """
#include <stdio.h>

static void transmit(const unsigned char *packet, size_t length)
{
    while (length--) {
        printf("%%02x", *packet++);
    }
}

%s

int main(void)
{
    uint8_t feedback[ALC_FEEDBACK_BYTES];
    size_t length = 0;
    each_interval((const uint8_t *)"21.5", 51, 7);
    while (length < sizeof feedback && scanf("%%hhx", &feedback[length]) == 1) {
        length++;
    }
    if (!on_downlink(feedback, length) && on_downlink(feedback, length)) { /* the first is not believed */
        printf(" confirmed");
    }
    return 0;
}
"""


@pytest.fixture
def plan(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def plan(options, status=0):
        result, (out, error) = execute(f"plan {LINK} {options}".split()), capfd.readouterr()
        assert result == status, error
        return out + error

    return plan


@pytest.mark.parametrize(
    ("options", "link", "longest"),
    [("--airtime lorawan:eu868,sf=12", 1, 16), ("--deadline 2d --mtu 14", 0, 64)],
)
def test_a_device_built_with_the_header_is_heard_by_a_gateway_with_the_config(
    plan, tmp_path, options, link, longest
):
    plan(f"{options} --header alc_plan.h --out alc.toml")
    (tmp_path / "main.c").write_text(PROGRAM)
    *settings, packet = run(build("cc", tmp_path / "main", tmp_path / "main.c")).split()

    tables = tomllib.loads((tmp_path / "alc.toml").read_text())
    assert list(map(int, settings)) == [link, tables["send"]["b"], tables["send"]["worth"], 600_000]
    assert tables["send"]["window"] <= longest
    gateway = ReceiverCore(
        ReceiverConfig(**{k.replace("-", "_"): v for k, v in tables["receive"].items()}), 0
    )
    gateway.receive(bytes.fromhex(packet), None, 0)
    assert [message.data for message in gateway.messages] == [b"21.5"]


def test_the_program_in_the_docs_sends_and_is_confirmed(plan, tmp_path):
    plan("--airtime lorawan:eu868,sf=12 --header alc_plan.h")
    page = (ROOT / "docs/reference/firmware-compact.md").read_text()
    (tmp_path / "main.c").write_text(AROUND_THE_DOCS % page.split("```c\n")[1].split("```")[0])
    program = build("cc", tmp_path / "main", tmp_path / "main.c")

    config = ReceiverConfig(compact=True, symbol_size=4, interval=600)
    gateway = ReceiverCore(config, 0)
    gateway.receive(bytes.fromhex(run(program, input="")), None, 0)
    feedback, _ = gateway.poll(0)
    assert [message.data for message in gateway.messages] == [b"21.5"]
    assert run(program, input=feedback.hex(" ")).endswith(" confirmed")


def test_full_packets_must_keep_the_duty_cycle(plan, tmp_path):
    """At SF12, 7 packets of b = 3 take 11.5 s, and of b = 4 they take 12.7 s."""
    text = plan("--airtime lorawan:eu868,sf=12 --duty-cycle 0.33% --header alc_plan.h")
    assert "b=4, window 16: the C sender counts no airtime" in text
    assert "#define ALC_PLAN_B 3\n" in (tmp_path / "alc_plan.h").read_text()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--scheme selective", "only the adaptive scheme"),
        ("--no-compact", "only the compact profile"),
        ("--key-file alc.key", "has no key"),
        ("--size 0", "no empty readings"),
        ("--size 254", "1 to 253 bytes"),
        ("--interval 50d", "from 500ms to 49d"),
        ("--out ./alc_plan.h", "the same file"),
    ],
)
def test_what_the_c_sender_cannot_do_is_refused(plan, tmp_path, options, complaint):
    assert complaint in plan(f"{options} --header alc_plan.h", status=2)
    assert not list(tmp_path.iterdir())


def test_an_existing_header_is_kept_unless_forced(plan, tmp_path):
    (header := tmp_path / "alc_plan.h").write_text("mine")
    assert "give another --header" in plan("--mtu 14 --header alc_plan.h --out alc.toml", status=2)
    assert header.read_text() == "mine" and not (tmp_path / "alc.toml").exists()
    plan("--mtu 14 --header alc_plan.h --force")
    assert "ALC_PLAN_SETTINGS" in header.read_text()
