"""Makes `kits.NAME` import tests/kits/NAME, so that the benchmarks can use the tests' kits."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[2] / "tests" / "kits")]
