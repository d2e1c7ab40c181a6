"""The benchmarks of priced repairs, on a few messages of an invented link."""

import subprocess
import sys
from pathlib import Path

import pytest
from kits.cli_kit import PATIENCE

BENCH = Path(__file__).parents[1] / "bench"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces" / "invented.txt").write_text("1110" * 10 + "0" * 20 + "1" * 40)
    return tmp_path


def bench(script, *arguments):
    command = [sys.executable, BENCH / script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)


def test_priced_holds_each_kind_of_feedback_to_its_own_columns(folder):
    (folder / "reference").mkdir()
    (folder / "reference" / "priced.csv").write_text(
        "channel,window,messages,symbols,dfr,late_symbols,late_dfr\ntrace:traces/invented.txt,16,100,6,1,0.5,0\n"
    )
    done = bench("priced.py", folder)
    prompt, late = (line for line in done.stdout.splitlines() if line.startswith("| invented"))
    assert prompt.endswith("| as good on both |")
    assert late.endswith("| MISS: symbols and DFR |")
    assert done.returncode == 1


def test_frontier_gives_the_limits_and_a_picture(folder):
    pytest.importorskip("matplotlib")
    done = bench("frontier.py", folder, "--part", "long-packets", "--scale", 0.005, "--out", folder)
    # The outage of 21 packets is 6 too long for a window of 16; one and two symbols take 206 and 247 ms.
    *_, limits = (line for line in done.stdout.splitlines() if line.startswith("| invented"))
    _, messages, loss, airtime, short, long = limits.strip("| ").split(" | ")
    assert (messages, loss, short, long) == ("100", "30.0%", "6.000%", "0.000%"), done.stderr
    assert 206 < int(airtime.removesuffix(" ms")) < 247
    assert (folder / "frontier-long-packets.png").read_bytes().startswith(b"\x89PNG")
