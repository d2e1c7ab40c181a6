"""The two versions of the package that the benchmarks compare, each as a folder to put on the import path."""

from pathlib import Path

from kits.release_kit import FIRST_RELEASE, history_has_release, installed_release

WORKING_TREE = Path(__file__).resolve().parents[2]


class NoReleaseError(Exception):
    pass


def released_tree():
    """The first release, which the compatibility tests install under build/, from git history."""
    if not history_has_release(FIRST_RELEASE):
        raise NoReleaseError(
            f"git lacks the released commit {FIRST_RELEASE[:7]}: use a clone with its whole history"
        )
    return installed_release(FIRST_RELEASE).site
