"""Writes the reference pages that come from the code: python docs/generate.py

Each module in `generators/` has a function `pages()`, which gives the text of its pages by their paths
below `docs/`. The pages are committed, so that they can be read without building anything.
"""

import importlib
import pkgutil
from pathlib import Path

DOCS = Path(__file__).parent
NOTICE = "<!-- `make reference` writes this page from docs/generators/{}.py. Do not edit it. -->\n\n"


def pages():
    return {
        DOCS / path: NOTICE.format(module.name) + text
        for module in pkgutil.iter_modules([str(DOCS / "generators")])
        for path, text in importlib.import_module(f"generators.{module.name}").pages().items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
