"""The README, the tutorial, the guides and the explanations do what they say, on the ports that they name."""

import asyncio
import os
import subprocess
import sys
from pathlib import Path

import pytest
from kits.cli_kit import environment
from kits.gateway_kit import program
from kits.namespaces import isolated
from kits.ptys import NullModem
from kits.wheel_kit import ROOT

DOCS = ROOT / "docs"
PAGES = [
    ROOT / "README.md",
    DOCS / "tutorial.md",
    *sorted(DOCS.glob("guides/*.md")),
    *sorted(DOCS.glob("topics/*.md")),
    *sorted(page for page in DOCS.glob("reference/*.md") if "```console" in page.read_text()),
]
WALKTHROUGH = Path(__file__).with_name("walkthrough.py")


def follow(text, folder):
    """In a folder that has the checkout's examples, with `alc` and `python` on the path."""
    for name in ("docs", "docker"):
        (folder / name).symlink_to(ROOT / name)
    (page := folder / "page.md").write_text(text)
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin"])
    env = environment({"PATH": path, "PYTHONUNBUFFERED": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    env["PYTHONPATH"] = str(ROOT / "tests")  # for the kits
    rights = ["--map-current-user", "--keep-caps"] if os.geteuid() else []
    ending_together = ["--pid", "--fork", "--kill-child"]
    command = [*isolated(*rights, *ending_together), sys.executable, WALKTHROUGH, page]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.one_loop
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
async def test_a_reader_can_follow_the_page(page, tmp_path):
    text = page.read_text()
    for name in ("mosquitto", "mosquitto_sub", "curl"):
        if f"{name} " in text:
            program(name)
    with NullModem(tmp_path) as modems:
        text = text.replace("/dev/ttyUSB0", str(modems.a.path)).replace("/dev/ttyUSB1", str(modems.b.path))
        done = await asyncio.to_thread(follow, text, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```console\n$ echo 1 lost\n2 lost\n```", "did not print"),
        ("<!-- test: figures vary -->\n```console\n$ echo 1 lost\n2 kept\n```", "did not print"),
        ("<!-- test: expect 2 -->\n```console\n$ echo 1\n...\n```", "did not print"),
        ("```console\n$ echo lost\nlost\nlost\n```", "did not print"),
        ("```console\n$ false | cat\n```", "status 1"),
        ("<!-- test: keeps running -->\n```console\n$ true\n```", "should have kept running"),
        ("<!-- test: from README.md -->\n```python\nunheard_of()\n```", "does not hold"),
        ("```python\nprint()\n```", "Nothing tests"),
    ],
)
def test_a_wrong_page_fails(text, complaint, tmp_path):
    assert complaint in follow(text, tmp_path).stderr
