"""docs/reference/dropped.md lists the reasons that the source gives, and no others."""

import ast
import json
import re
from pathlib import Path
from typing import get_args

import alc_proto
from alc_proto.aio.impairments import Drop

DOCS = Path(__file__).parents[2] / "docs"
ENDPOINTS, PROXY = (DOCS / "reference/dropped.md").read_text().split("## At the proxy")


def listed(section):
    return sorted(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE))


def first_arguments(*functions):
    """Of every call of these functions in the package."""
    return [
        node.args[0]
        for path in Path(alc_proto.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in functions
    ]


def test_the_reasons_of_senders_and_receivers():
    assert listed(ENDPOINTS) == sorted({ast.literal_eval(each) for each in first_arguments("FrameError")})


def test_the_reasons_of_the_proxy():
    given = first_arguments("_drop", "_count_drops")
    own = {each.value for each in given if isinstance(each, ast.Constant)}
    assert listed(PROXY) == sorted({*own, *get_args(Drop)})


def test_each_reason_of_a_receiver_has_a_step_and_a_vector():
    reasons = set(re.findall(r"^\| `(\w+)` \| (?:receiver|both) \|", ENDPOINTS, re.MULTILINE))
    steps = (DOCS / "reference/receiver.md").read_text()
    assert [reason for reason in reasons if f"`{reason}`" not in steps] == []
    cases = json.loads((DOCS / "reference/vectors/receiver.json").read_text())
    shown = {event["dropped"] for case in cases for event in case["events"] if "dropped" in event}
    assert shown == reasons - {"queue_full"}  # the vectors' application takes each message at once
