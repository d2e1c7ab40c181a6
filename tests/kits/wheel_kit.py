"""One wheel and one fresh environment that holds it, shared by all the tests of a run."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCKERFILE = ROOT / "docker" / "Dockerfile"


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments):
    return run(sys.executable, "-m", "pip", "--disable-pip-version-check", *arguments)


def instructions(name):
    """The words after each such instruction of the Dockerfile."""
    return [line.split()[1:] for line in DOCKERFILE.read_text().splitlines() if line.startswith(f"{name} ")]


def copies():
    """(source, destination) for all that the Dockerfile takes from the checkout."""
    local = [words for words in instructions("COPY") if not words[0].startswith("--from")]
    return [(source, words[-1]) for words in local for source in words[:-1]]


def copy_sources(folder):
    """Lay out what the image's build stage has, and nothing else."""
    folder.mkdir()
    for source, destination in copies():
        if (ROOT / source).is_dir():
            shutil.copytree(ROOT / source, folder / destination, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / source, folder / destination)
    return folder


def folder_of_run(tmp_path_factory):
    """The temporary folder that all workers share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


def installed(tmp_path_factory):
    """A folder with the wheel in dist/, and in venv/ with its declared dependencies and the metrics extra."""
    folder = folder_of_run(tmp_path_factory) / "installed"
    with open(folder.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "ready").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            pip("wheel", "--no-deps", "--wheel-dir", folder / "dist", copy_sources(folder / "src"))
            shutil.rmtree(folder / "src")
            run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
            [wheel] = (folder / "dist").iterdir()
            pip("--python", folder / "venv/bin/python", "install", "--no-compile", f"{wheel}[metrics]")
            (folder / "ready").touch()
    return folder
