"""compose.yaml, read as Compose reads it."""

import re

import yaml

from kits.gateway_kit import records
from kits.wheel_kit import ROOT

COMPOSE = ROOT / "compose.yaml"
VARIABLE = re.compile(r"\$\{(\w+):-([^}]*)\}")
STARTING_ORDER = "receiver", "proxy", "sender"


def services(variables):
    def fill(node):
        if isinstance(node, dict):
            return {key: fill(value) for key, value in node.items()}
        if isinstance(node, str):
            return VARIABLE.sub(lambda match: variables.get(match[1]) or match[2], node)
        return node

    return fill(yaml.safe_load(COMPOSE.read_text()))["services"]


def volumes(service):
    """The name of the volume at each of its mount points."""
    return {path: name for name, path in (entry.split(":") for entry in service.get("volumes", []))}


def readings(receiver):
    """The whole lines that it has printed so far."""
    return records(receiver.stdout.rpartition(b"\n")[0])
