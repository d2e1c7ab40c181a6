"""A sender with an interval is paced by its user, so congestion control has changed nothing that it sends."""

from pathlib import Path

import pytest
from kits.release_kit import RELEASES, TODAY


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True, ids=lambda commit: commit[:7])
def test_a_periodic_sender_and_its_receiver_transmit_the_same_at_the_same_times(release):
    script = Path(__file__).with_name("periodic_trace.py")
    lines = TODAY.python(script).stdout.splitlines()
    assert len(set(lines)) == 10
    assert lines == release.python(script).stdout.splitlines()
