"""A LoRaWAN receiver's state file."""

import math
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from alc_proto import StateError
from alc_proto.aio.ledger import Ledger
from alc_proto.aio.state import StateFile
from alc_proto.core.lorawan.downlinks import ANY_ITEM, Waiting
from alc_proto.core.lorawan.frames import History
from alc_proto.core.lorawan.health import Health
from alc_proto.core.lorawan.saved import ANY_PORT, SavedDevice, SavedStream

FORMATS = Path(__file__).parents[1] / "formats"
HEARD_AT = 1767268800.123456
RECORDS = {
    "70b3d57ed005a1c4": SavedDevice(
        (1767261600.5, HEARD_AT),
        HEARD_AT,
        (Waiting(ANY_ITEM, HEARD_AT),),
        compact={ANY_PORT: SavedStream(HEARD_AT, 1023, 2**256 - 3)},
        health=Health(heard_at=HEARD_AT),
    ),
    "00000000000000ff": SavedDevice((), -math.inf),
}


@pytest.fixture
def path(tmp_path):
    """A copy of a version 1 file that holds RECORDS."""
    return Path(shutil.copy(FORMATS / "lorawan-v1/alc.state", tmp_path))


def held_in(path):
    with closing(Ledger(path)) as ledger:
        return ledger.open()


def refusal(path):
    before = path.read_bytes()
    with pytest.raises(StateError) as caught:
        held_in(path)
    assert path.read_bytes() == before
    return str(caught.value)


def test_version_1_is_read(path):
    assert held_in(path) == RECORDS


def test_a_save_replaces_only_the_devices_that_it_names(tmp_path):
    waiting, history = (Waiting("ab", 5.0, True),), History({"z": 9, "a": 2}, 4, b"1234", b"12345678", 4.5)
    streams, health = {42: SavedStream(6.0, 7, 1, 2), 43: SavedStream(5.0, 3)}, Health("barn", lost=2)
    newer = {"00000000000000ff": SavedDevice((5.0,), 6.0, waiting, 3, history, streams, health=health)}
    with closing(Ledger(tmp_path / "new")) as ledger:
        assert ledger.open() == {}
        ledger.save(RECORDS)
        ledger.save(newer)
    assert held_in(tmp_path / "new") == RECORDS | newer
    assert sorted(each.name for each in tmp_path.iterdir()) == ["new", "new.lock"]


def test_each_file_keeps_a_client_id_of_its_own(path, tmp_path):
    ids = []
    for each in (path, path, tmp_path / "new"):
        with closing(Ledger(each)) as ledger:
            ledger.open()
            ids.append(ledger.client_id)
    assert ids[0] == ids[1] != ids[2]


def test_the_session_is_not_taken_up_again_after_an_earlier_release_has_used_the_file(path):
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT * FROM devices").fetchall()
    with closing(Ledger(path)) as before:
        before.open()
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("REPLACE INTO devices VALUES (?, ?, ?)", rows[0])
    with closing(Ledger(path)) as after:
        assert after.open() == RECORDS and after.client_id != before.client_id


def test_it_has_one_holder_at_a_time(path):
    (alias := path.with_name("alias")).symlink_to(path)
    with closing(Ledger(path)) as ledger:
        ledger.open()
        assert "in use" in refusal(alias)
    assert held_in(alias) == RECORDS


@pytest.mark.parametrize(
    ("statement", "hint"),
    [
        ("PRAGMA user_version = 2", "upgrade alc-proto"),
        ("PRAGMA user_version = 0", "damaged"),
        ("PRAGMA application_id = 0", "another program's"),
        ("UPDATE devices SET record = replace(record, '1023', '1022')", "checksum"),
        ("DROP TABLE devices", "damaged"),
    ],
)
def test_a_database_that_is_not_as_we_wrote_it_is_left_alone(path, statement, hint):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)
    assert hint in refusal(path)


@pytest.mark.parametrize("length", [0, 10, 100, 4096, 8000])
def test_a_file_that_was_cut_short_is_left_alone(path, length):
    path.write_bytes(path.read_bytes()[:length])
    assert "damaged" in refusal(path)


def test_a_changed_bit_is_refused_or_harmless(path):
    whole, rng, refused = path.read_bytes(), random.Random(1), 0
    for place in rng.sample([place for place, byte in enumerate(whole) if byte], 100):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << rng.randrange(8)]) + whole[place + 1 :])
        try:
            assert held_in(path) == RECORDS
        except StateError:
            refused += 1
    assert refused > 50


def test_neither_kind_of_state_file_is_taken_for_the_other(path):
    with pytest.raises(StateError, match="as for LoRaWAN"):
        StateFile(path).open()
    assert held_in(path) == RECORDS
    shutil.copy(FORMATS / "v2/alc.state", path)
    assert "is JSON" in refusal(path)


def test_a_place_that_cannot_hold_it(tmp_path):
    with pytest.raises(StateError, match="folder that exists"):
        held_in(tmp_path / "absent" / "state")
    with pytest.raises(StateError, match="not a regular file"):
        held_in(tmp_path)
