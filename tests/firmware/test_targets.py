"""The same sources on the host, a Cortex-M0 and an Uno: the same bytes, within the promised sizes."""

from random import Random

import pytest
from kits.firmware import scripts
from kits.firmware.library import Error, Settings
from kits.firmware.targets import COMPACT, CORTEX_M0, LMIC_LEAVES_FLASH, LMIC_LEAVES_RAM, RECORDS, UNO, Host
from kits.firmware.tools import SOURCE, SOURCES, STRICT
from kits.gateway_kit import program as tool
from kits.wheel_kit import run


@pytest.fixture(scope="module")
def recorded():
    return scripts.varied(seed=1, ticks=160, widest=60)


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return Host(tmp_path_factory.mktemp("host"))


def test_the_script_draws_every_result_and_kind_of_packet(recorded):
    results = {int.from_bytes(line[:2], signed=True) for line in recorded.transcript}
    assert results >= {*Error, 0, 1}
    assert any(line[2] & 0x40 for line in recorded.transcript if len(line) > 2)  # repair-only


def test_the_host_gives_the_same_bytes_under_sanitisers(host, recorded):
    assert host.play(recorded.script).transcript == recorded.transcript
    longer = scripts.varied(seed=2, ticks=600, widest=253)
    assert host.play(longer.script).transcript == longer.transcript


def test_no_damaged_script_upsets_the_sanitisers(host, recorded):
    rng, script = Random(0), bytearray()
    for _ in range(40):
        script += bytes(rng.getrandbits(8) if rng.random() < 0.002 else byte for byte in recorded.script)
    assert sum(len(line) > 2 for line in host.play(script).transcript) > 1000  # packets


@pytest.mark.parametrize("board", [CORTEX_M0, UNO], ids=["cortex-m0", "uno"])
def test_a_board_gives_the_same_bytes(board, recorded, tmp_path):
    assert board.play(tmp_path, recorded.script).transcript == recorded.transcript


def test_it_fits_a_cortex_m0(tmp_path):
    flash, static_ram = CORTEX_M0.sizes(tmp_path)
    assert flash <= 4096 and static_ram == 0
    assert CORTEX_M0.bytes_of(tmp_path, "ALC_STATE(64, 4)") - 64 * 4 <= 256


def test_it_fits_beside_lmic_on_an_uno(tmp_path):
    flash, static_ram = UNO.sizes(tmp_path)
    stack = UNO.play(tmp_path, scripts.usual(Settings(b=6), 100).script).stack
    packet = 3 + 6 * (1 + 4)
    assert flash <= LMIC_LEAVES_FLASH and static_ram == 0
    assert 100 < stack < LMIC_LEAVES_RAM - UNO.bytes_of(tmp_path, "ALC_STATE(16, 4)") - packet


@pytest.mark.parametrize(
    ("library", "arithmetic"),
    [(COMPACT, set()), (RECORDS, {"__aeabi_lmul", "__aeabi_uidiv", "__aeabi_uidivmod"})],
    ids=["compact", "records"],
)
def test_it_needs_no_heap_floating_point_or_clock(library, arithmetic, tmp_path):
    sources = library.needed + library.optional
    run(tool("arm-none-eabi-gcc"), *CORTEX_M0.flags, "-r", "-nostdlib", *sources, "-o", tmp_path / "all.o")
    needed = run(tool("arm-none-eabi-nm"), "--undefined-only", "--just-symbols", tmp_path / "all.o")
    assert set(needed.split()) <= {"memmove", "memset", *arithmetic}


@pytest.mark.parametrize(
    "compiler",
    [("cc",), ("arm-none-eabi-gcc", *CORTEX_M0.flags), ("avr-gcc", *UNO.flags)],
    ids=["host", "cortex-m0", "uno"],
)
def test_no_conversion_is_implicit(compiler):
    run(tool(compiler[0]), *compiler[1:], *STRICT, "-Wconversion", "-fsyntax-only", *SOURCES)


def test_a_cpp_program_can_use_it(tmp_path):
    """The header's own example, as it stands there."""
    example = [
        line[7:] for line in (SOURCE / "alc_sender.h").read_text().splitlines() if line[:7] == " *     "
    ]
    given = (
        "uint8_t reading[4] = {}, downlink[1] = {}; size_t downlink_length = 1; unsigned random_number = 7;"
    )
    lines = ['#include "alc_sender.h"', "int main() {", given, *example, "return length != 2 + 4; }"]
    (tmp_path / "main.cpp").write_text("\n".join(lines))
    run(tool("cc"), "-c", *SOURCES, cwd=tmp_path)
    flags = "-std=c++11", "-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{SOURCE}"
    run(tool("c++"), *flags, "main.cpp", *tmp_path.glob("*.o"), "-o", "main", cwd=tmp_path)
    run(tmp_path / "main")
