"""Prints pip constraints that hold each runtime dependency to the lowest version in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

RUNTIME_EXTRAS = ("mqtt", "metrics", "codec")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for name in RUNTIME_EXTRAS for each in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    bound = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
    if bound is None:
        sys.exit(f"{requirement!r} needs a lower bound, written first, as in rich>=13.8")
    print(f"{bound[1]}=={bound[2]}")
