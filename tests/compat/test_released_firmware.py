"""A program for a release's alc_sender.h builds with today's library, and resumes that release's state."""

from kits.firmware.tools import SOURCE
from kits.gateway_kit import program as tool
from kits.wheel_kit import run

PROGRAM = """
#include <stdio.h>
#include <alc_sender.h>

int main(void)
{
    static ALC_STATE(16, 4) state;
    const alc_settings settings = {ALC_LORAWAN, 16, 4, 3, 10000};
    uint8_t packet[ALC_PACKET_BYTES(3, 4)], *const bytes = (uint8_t *)&state;
    for (size_t at = 0; at < sizeof state && scanf("%2hhx", bytes + at) == 1; at++) {}

    printf("%d\\n", alc_start(&state.sender, sizeof state, &settings, 7) == ALC_RESUMED);
    for (uint32_t reading = 0; reading < 20; reading++) {
        printf("%d ", alc_add(&state.sender, &reading, 4));
        const int length = alc_packet(&state.sender, packet, sizeof packet);
        for (int at = 0; at < length; at++) printf("%02x", packet[at]);
        printf(" %d", alc_downlink(&state.sender, packet, 1));
        printf(" %d\\n", alc_confirmed(&state.sender, 3));
    }
    for (size_t at = 0; at < sizeof state; at++) printf("%02x", bytes[at]);
}
"""


def test_the_same_program_carries_on_from_the_same_state_with_the_same_packets(release, tmp_path):
    released = release.tree / "firmware" / "src"
    if not released.is_dir():
        assert not list(release.tree.rglob("alc_sender.h"))
        return
    (tmp_path / "main.c").write_text(PROGRAM)
    for name, source in ("then", released), ("now", SOURCE):
        sources = tmp_path / "main.c", *source.glob("*.c")
        run(tool("cc"), "-std=c99", "-Wall", "-Werror", f"-I{source}", *sources, "-o", tmp_path / name)
    state = run(tmp_path / "then", input="").splitlines()[-1]
    resumed = run(tmp_path / "now", input=state)
    assert resumed.startswith("1\n") and resumed == run(tmp_path / "then", input=state)
