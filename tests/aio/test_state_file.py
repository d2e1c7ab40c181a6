import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from alc_proto.aio.state import Moment, StateFile
from alc_proto.core.saved import SavedState
from alc_proto.errors import StateError

SAVED = SavedState([(30.0, 0.25), (0.0, 0.5)], 2**63 - 1)
THEN = Moment(wall=5000.0, boot_id="a", uptime=100.0)


@pytest.fixture
def path(tmp_path):
    state = StateFile(tmp_path / "state.json", clock=lambda: THEN)
    assert state.open() is None
    assert not state.path.exists()
    state.save(SAVED)
    state.close()
    return state.path


def load(path, now=THEN):
    state = StateFile(path, clock=lambda: now)
    saved = state.open()
    state.close()
    return saved


@pytest.mark.parametrize(
    ("now", "elapsed"),
    [
        (Moment(9999, "a", 107), 7),
        (Moment(0, "a", 107), 7),
        (Moment(9999, "a", 50), 0),
        (Moment(5060, "b", 900), 60),
        (Moment(9999, "b", 30), 30),  # a reboot, and a wall clock that jumped
        (Moment(5060, None, 160), 60),  # a system that does not name its boots
        (Moment(9999, None, 160), 60),
        (Moment(9999, None, 30), 30),
        (Moment(0, "b", 900), 0),
    ],
)
def test_entries_age_by_the_safest_clock(path, now, elapsed):
    for _ in range(2):
        assert load(path, now) == SavedState([(30 + elapsed, 0.25), (elapsed, 0.5)], SAVED.counter)


def test_a_trusted_clock_counts_the_time_that_the_machine_was_off(path):
    state = StateFile(path, trust_clock=True, clock=lambda: Moment(5600, "b", 30))
    assert state.open().spent == [(630, 0.25), (600, 0.5)]
    state.close()


def test_reserved_airtime_counts_as_spent_just_now_however_old_the_file(path):
    state = StateFile(path, clock=lambda: THEN)
    state.open()
    state.save(SAVED, reserved=2.0)
    state.close()
    assert load(path, Moment(0, "a", 1100)).spent == [(1030, 0.25), (1000, 0.5), (0, 2)]


def test_the_sample_of_version_2_is_read(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "formats/v2/alc.state", tmp_path))
    saved = load(path, Moment(1_700_000_060, "another boot", 10))
    assert saved == SavedState([(30, 0.25), (15, 1.5), (0, 0.5625)], 1_234_567_890_123)


@pytest.mark.parametrize("refuses", [False, True])
def test_a_full_flush_is_asked_for_where_the_system_has_one(path, monkeypatch, refuses):
    """macOS is simulated, with a file system that has the call and with one that refuses it."""
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if refuses:
            raise OSError(errno.ENOTSUP, "not supported")

    state = StateFile(path)
    state.open()
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    state.save(SAVED)
    state.close()
    assert calls == ([51, "fsync"] if refuses else [51]) * 2  # the file, and its folder


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_is_read(path, encoding):
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True).replace("30.0", "30")
    path.write_text(text, encoding, newline="\r\n")
    assert load(path) == SAVED


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        (b"", "empty"),
        (b"\0" * 100, "not JSON"),
        (b"\xff\x80", "not JSON"),
        pytest.param(b"[" * 100_000, "not JSON", id="deep"),
        (b"[]", "version"),
        (b'{"version": 1}', "required"),
        ({"version": 3}, "upgrade"),
        ({"version": True}, "version"),
        ({"counter": 5}, "checksum"),
        ({"spent": []}, "checksum"),
        ({"counter": -1}, "counter"),
        ({"counter": 2**63}, "counter"),
        ({"counter": "5"}, "counter"),
        ({"spent": [[1, -1]]}, "spent"),
        ({"spent": [[float("nan"), 1]]}, "spent"),
        ({"wall": 10**400}, "wall"),
        ({"a\nb": 1}, "extra"),
        ({"\ud800": 1}, "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(path, change, hint):
    data = change if isinstance(change, bytes) else json.dumps(json.loads(path.read_text()) | change).encode()
    path.write_bytes(data)
    for _ in range(2):
        with pytest.raises(StateError) as caught:
            load(path)
        assert hint in str(caught.value).replace(str(path), "")
        assert "\n" not in str(caught.value)
    assert path.read_bytes() == data


def test_no_changed_bit_is_misread(path):
    good = path.read_bytes()
    for index in range(len(good)):
        path.write_bytes(good[:index] + bytes([good[index] ^ 1]) + good[index + 1 :])
        with pytest.raises(StateError):
            load(path)


def test_unusable_places_are_refused_at_open(tmp_path):
    (tmp_path / "blocked.tmp").mkdir()
    for place in (tmp_path, tmp_path / "absent" / "state", tmp_path / "blocked"):
        with pytest.raises(StateError, match="state file"):
            StateFile(place).open()


def test_a_failed_save_keeps_the_old_state(path):
    state = StateFile(path)
    with pytest.raises(StateError, match="not open"):
        state.save(SavedState([], 1))
    state.open()
    with pytest.raises(StateError, match="counter"):
        state.save(SavedState([], 2**63))
    blocker = path.with_name("state.json.tmp")
    blocker.mkdir()
    with pytest.raises(StateError, match="cannot use"):
        state.save(SavedState([], 1))
    blocker.rmdir()
    state.close()
    assert load(path) == SAVED


def test_a_symbolic_link_shares_the_file_and_its_lock(path):
    alias = path.with_name("alias")
    alias.symlink_to(path)
    state = StateFile(alias)
    state.open()
    state.save(SavedState([], 7))
    with pytest.raises(StateError, match="in use"):
        load(path)
    state.close()
    assert alias.is_symlink() and load(path).counter == 7


WRITER = """
import sys
from alc_proto.aio.state import StateFile
from alc_proto.core.saved import SavedState
state = StateFile(sys.argv[1])
state.open()
for counter in range(100_000):
    state.save(SavedState([(0.0, 0.5)] * 500, counter))
    print(counter, flush=True)
"""


def test_a_killed_writer_leaves_a_whole_file_and_no_lock(path):
    with subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE) as writer:
        try:
            for _ in range(10):
                reported = int(writer.stdout.readline())
                assert json.loads(path.read_bytes())["counter"] >= reported
            with pytest.raises(StateError, match="in use"):
                load(path)
        finally:
            writer.kill()
    state = StateFile(path)
    saved = state.open()
    state.close()
    assert saved.counter >= reported
    assert len(saved.spent) == 500 and 0 < saved.spent[0][0] < 300
