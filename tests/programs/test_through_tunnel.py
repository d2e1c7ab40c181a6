"""Real programs, unchanged, through `alc tunnel` at its defaults and `alc proxy`."""

import asyncio

import pytest
from kits.cli_kit import PATIENCE
from kits.programs import PROGRAMS, NotInstalled, load
from kits.programs.route import BURSTS, LOSSY, dialling_end, proxy, serving_end

pytestmark = pytest.mark.one_loop

PATHS = {"loss": LOSSY, "bursts_and_bottleneck": BURSTS | {"rate": "1Mbit/s"}}

# What must hold beyond the content, which each program checks itself. A long burst can outlast the tunnel's
# deadline, so that path has looser limits.
LIMITS = {
    ("mavlink", "loss"): lambda figures: figures["loss"] < 1,
    ("mavlink", "bursts_and_bottleneck"): lambda figures: figures["loss"] < 10,
    ("dns", "loss"): lambda figures: figures["timeouts"] == 0,
    ("rtp", "loss"): lambda figures: figures["arrived"] >= 98,
    ("rtp", "bursts_and_bottleneck"): lambda figures: figures["arrived"] >= 85,
}


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize("path", PATHS)
async def test_a_program_completes_with_the_right_content(name, path):
    try:
        program = load(name)
    except NotInstalled as error:
        pytest.skip(str(error))
    async with program.serving() as server:
        with (
            serving_end(server.port) as far,
            proxy(far, PATHS[path] | {"seed": 2}) as link,
            dialling_end(link) as near,
        ):
            result = await asyncio.wait_for(server.run_client(near), PATIENCE)
    if is_met := LIMITS.get((name, path)):
        assert is_met(result.figures), program.FIGURES.format(**result.figures)
