"""A network namespace for one command, with only a loopback of its own."""

import subprocess

import pytest

from kits.gateway_kit import program


def isolated(*options):
    """The words to put before the command, with more `options` for unshare. It skips if they fail."""
    prefix = [program("unshare"), *options, "--net"]
    prefix += ["sh", "-c", f'{program("ip")} link set lo up && exec "$@"', "sh"]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made here")
    return prefix
