"""Nothing else runs the benchmarks, so a renamed module or function would break them unnoticed."""

import sys

import pytest
from kits.wheel_kit import ROOT, run

SCRIPTS = sorted((ROOT / "benchmarks").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_script_starts(script):
    pytest.importorskip("kcp", reason="the bench extra is not installed")
    assert run(sys.executable, script, "--help").startswith(f"usage: {script.name}")
