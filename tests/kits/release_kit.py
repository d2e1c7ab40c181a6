"""The released commits, installed from git history, and a way to run them or today's code in a process."""

import fcntl
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from kits.cli_kit import PATIENCE, environment, started

FIRST_RELEASE = "3b30016c2abd8bdf0d293bfc4e9a46e824a492e8"
RELEASES = (FIRST_RELEASE, "a5c1159fa4df35597cb5fd06657d98cd5e799978")
ROOT = Path(__file__).resolve().parents[2]
ANY_PORT = "udp://127.0.0.1:0"

# Today's code is installed too, so a slip in the path would quietly test it against itself.
CHECKED_ALC = """
import pathlib, runpy, sys
import alc_proto
wanted, found = pathlib.Path(sys.argv.pop(1)), pathlib.Path(alc_proto.__file__).parents[1]
if found != wanted:
    sys.exit(f"alc_proto came from {found}, and not from {wanted}")
runpy.run_module("alc_proto", run_name="__main__")
"""


@dataclass(frozen=True)
class Version:
    """One version of the project: its files, and the folder that `alc_proto` is imported from."""

    tree: Path
    site: Path

    @property
    def env(self):
        return {"PYTHONPATH": str(self.site)}

    def python(self, *arguments, stdin=b"", env=None, cwd=None):
        """Run Python to its end, which must be a good one. `stdout` and `stderr` are text."""
        done = subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            input=stdin,
            capture_output=True,
            env=environment(self.env | (env or {})),
            cwd=cwd,
            timeout=PATIENCE,
        )
        done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def alc(self, *arguments, stdin=b""):
        return self.python("-c", CHECKED_ALC, self.site, *arguments, stdin=stdin)

    def started(self, *arguments):
        """Run `alc` in the background, for the length of a `with` block."""
        program = [sys.executable, "-P", "-c", CHECKED_ALC, self.site]
        return started(*arguments, program=program, env=self.env)


TODAY = Version(tree=ROOT, site=ROOT)


def history_has_release(commit):
    if not shutil.which("git"):
        return False
    found = subprocess.run(["git", "cat-file", "-e", f"{commit}^{{commit}}"], cwd=ROOT, capture_output=True)
    return found.returncode == 0


def installed_release(commit):
    """Install it under build/ unless it is there. The lock lets parallel test processes share it."""
    folder = ROOT / "build" / f"release-{commit[:7]}"
    release = Version(tree=folder / "tree", site=folder / "site")
    folder.parent.mkdir(exist_ok=True)
    with open(folder.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "ready").exists():
            shutil.rmtree(folder, ignore_errors=True)
            _install(commit, release)
            (folder / "ready").touch()
    return release


def _install(commit, release):
    release.tree.mkdir(parents=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x", "-C", release.tree], input=archive.stdout, check=True)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "install", "--no-deps", "--target", release.site, release.tree], check=True)
