"""The receiver does what docs/reference/vectors/receiver.json tells other implementations to do."""

import json

import pytest
from receiver_cases import cases
from receiver_vectors import FILE, record

from alc_proto.drops import At, Drop, reasons_at

CASES = json.loads(FILE.read_text())


def arrivals(case):
    events = [event for event in case["events"] if "datagram" in event]
    return [{name: event[name] for name in ("time", "from", "datagram", "note")} for event in events]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_arrivals_give_the_recorded_deliveries_drops_and_feedback(case):
    assert record(case["options"], arrivals(case), case["until"]) == case["events"]


def test_the_file_holds_the_cases_that_its_script_would_write():
    stored = [
        {name: case[name] for name in ("name", "options", "until")} | {"arrivals": arrivals(case)}
        for case in CASES
    ]
    assert stored == cases()


def test_each_reason_of_a_receiver_has_a_step_and_a_vector():
    reasons = set(reasons_at(At.RECEIVER))
    steps = (FILE.parents[1] / "receiver.md").read_text()
    assert [reason for reason in reasons if f"`{reason}`" not in steps] == []
    shown = {event["dropped"] for case in CASES for event in case["events"] if "dropped" in event}
    assert shown == reasons - {Drop.QUEUE_FULL}  # the vectors' application takes each message at once
