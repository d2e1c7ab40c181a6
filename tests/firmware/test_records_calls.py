"""What alc_records.h says of itself, and of calls that are wrong."""

import tomllib
from random import Random

import pytest
from kits.firmware.records import NEW_RUN, Device, Error, Flash, Refused, ram
from kits.firmware.targets import CORTEX_M0, RECORDS, UNO, Host
from kits.firmware.tools import SOURCE, build
from kits.firmware.twins import Alone, live, random_config
from kits.wheel_kit import ROOT, run

from alc_proto import RecordConfig


@pytest.mark.parametrize(
    ("storage", "settings"),
    [
        (Flash(), {"fport": 224}),
        (Flash(), {"history": 31}),
        (Flash(), {"history": 32769}),
        (Flash(), {"allowance_ms": 86_400_001}),
        (Flash(), {"band": 4}),
        (Flash(288, 4), {"allowance_ms": 1}),
        (Flash(224, 4), {}),
        (Flash(1000, 4), {}),
        (Flash(4096, 1), {}),
        (Flash(write_size=3), {}),
        (Flash(write_size=64), {}),
        (ram(1023), {}),
    ],
    ids=str,
)
def test_bad_settings_are_refused_and_leave_it_unstarted(storage, settings):
    with Device(storage) as device:
        with pytest.raises(Refused, match="BAD_SETTINGS"):
            device.start_with(**settings)
        with pytest.raises(Refused, match="NOT_STARTED"):
            device.add(b"a", now=0)


@pytest.mark.parametrize(
    ("error", "arguments"),
    [
        ("BAD_ARGUMENT", {"fport": 0}),
        ("BAD_ARGUMENT", {"fport": 224}),
        ("BAD_ARGUMENT", {"dr": 5}),
        ("TOO_LONG", {"reading": bytes(1001)}),
    ],
)
def test_a_bad_argument_is_refused_and_changes_nothing(error, arguments):
    with Device(Flash(2048, 2)) as device:
        device.start(RecordConfig(allowance="30s", airtime="lorawan:us915,dr=1"))
        with pytest.raises(Refused, match=error):
            device.uplink(**{"reading": b"abc", "now": 0, "room": 51} | arguments)
        assert device.start() == NEW_RUN


def test_a_downlink_on_another_port_is_the_callers_and_noise_on_ours_is_nobodys():
    rng = Random(0)
    with Device() as device:
        device.start_with(fport=9)
        with pytest.raises(Refused, match="OTHER_FPORT"):
            device.downlink(b"open the valve", fport=42)
        assert not any(device.downlink(rng.randbytes(rng.randrange(30))) for _ in range(5000))


def test_no_damaged_script_upsets_the_sanitisers(tmp_path):
    rng = Random(0)
    with Device(Flash(2048, 4)) as device:
        live(Alone(device, random_config(rng, 32)), 100, rng)
    host, frames = Host(tmp_path, RECORDS), 0
    for _ in range(60):
        script = bytes(rng.getrandbits(8) if rng.random() < 0.001 else byte for byte in device.script)
        frames += sum(len(line) > 8 for line in host.play(script).transcript)
    assert frames > 500


def test_it_fits_a_cortex_m0(tmp_path):
    assert CORTEX_M0.sizes(tmp_path, RECORDS)[0] <= 6 * 1024
    assert CORTEX_M0.sizes(tmp_path, RECORDS, whole=True)[1] == 0
    assert UNO.sizes(tmp_path, RECORDS)[1] == 0


MAIN = """
#include <stdio.h>
#include <string.h>
#include "alc_records.h"

static uint32_t random_number(void) { return 7; }
static uint32_t seconds(void) { return 0; }
static size_t radio_room(void) { return 51; }
static void radio_send(uint8_t fport, const uint8_t *bytes, size_t length)
{ printf("%d:%.2s:%d\\n", fport, (const char *)bytes, (int)length); }
static void handle_own_downlink(uint8_t fport, const uint8_t *bytes, size_t length)
{ radio_send(fport, bytes, length); }

EXAMPLE

int main(void)
{
    static const uint8_t long_reading[1001] = "xl";
    start();
    send((const uint8_t *)"ab", 2, 2);
    memset(&sender, 1, 40);
    send((const uint8_t *)"cd", 2, 2);
    send(long_reading, sizeof long_reading, 3);
    on_downlink(42, (const uint8_t *)"no", 2);
    on_downlink(5, (const uint8_t *)"up", 2);

    printf("%d.%d.%d\\n", ALC_RECORDS_VERSION_MAJOR, ALC_RECORDS_VERSION_MINOR, ALC_RECORDS_VERSION_PATCH);
    alc_uplink no_buffer = {0, NULL, 51, 0, 0};
    const int nulls[] = {
        alc_records_start(&sender, NULL, 0), alc_records_uplink(NULL, "a", 1, 1, &no_buffer),
        alc_records_uplink(&sender, "a", 1, 1, NULL), alc_records_uplink(&sender, "a", 1, 1, &no_buffer),
        alc_records_add(&sender, NULL, 0, 1, 0), alc_records_downlink(&sender, 42, NULL, 1)};
    for (size_t index = 0; index < sizeof nulls / sizeof *nulls; index++) printf("%d", nulls[index]);
    printf("\\n");
    for (int result = 1; result > -20; result--) puts(alc_records_error_text(result));
    return alc_records_wants_uplink(NULL, NULL) || alc_records_waiting(NULL);
}
"""


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """By a program around the header's own example, as it stands there."""
    folder, lines = tmp_path_factory.mktemp("example"), (SOURCE / "alc_records.h").read_text().splitlines()
    example = "\n".join(line[7:] for line in lines if line[:7] == " *     ")
    (folder / "main.c").write_text(MAIN.replace("EXAMPLE", example))
    return run(build("cc", folder / "main", folder / "main.c")).splitlines()


def test_the_headers_example_sends_through_damage_and_errors_and_passes_on_downlinks(printed):
    assert printed[:4] == ["42:ab:9", "42:cd:26", "3:xl:1001", "5:up:2"]


def test_the_version_is_the_projects(printed):
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"].startswith(printed[4])


def test_a_null_pointer_is_refused(printed):
    assert printed[5] == str(Error.BAD_ARGUMENT.value) * 6


def test_each_error_has_a_text_of_its_own(printed):
    texts = dict(zip(count_down := range(1, -20, -1), printed[6:], strict=True))
    assert len({texts[result] for result in (0, *Error, count_down[-1])}) == len(Error) + 2
