"""compose.yaml, read as Compose reads it."""

import re

import yaml

from kits.gateway_kit import records
from kits.wheel_kit import ROOT

COMPOSE = ROOT / "compose.yaml"
VARIABLE = re.compile(r"\$\{(\w+):-([^}]*)\}")
STARTING_ORDER = "receiver", "proxy", "sender"
TUNNEL_ORDER = "tunnel-echo", "tunnel-serve", "tunnel-proxy", "tunnel-dial", "tunnel-client"
_OUTCOME = re.compile(rb"request (\d+): (?:reply in (\d+) ms|no reply in \d+ s)")


def services(variables, names=None):
    """Those that are named, in that order, or else all of every profile."""

    def fill(node):
        if isinstance(node, dict):
            return {key: fill(value) for key, value in node.items()}
        if isinstance(node, list):
            return list(map(fill, node))
        if isinstance(node, str):
            return VARIABLE.sub(lambda match: variables.get(match[1]) or match[2], node)
        return node

    found = fill(yaml.safe_load(COMPOSE.read_text()))["services"]
    return {name: {"environment": {}} | found[name] for name in names or found}


def health_check(service):
    """Its command, which is empty if it has none."""
    form, *command = service["healthcheck"]["test"]
    assert form == ("CMD" if command else "NONE")
    return command


def wait_until_started(running):
    """The last that `alc` says at its start is where its metrics are. The echo program says one line."""
    running.process.stdin.close()
    running.said("metrics at|answering on|asking")


def volumes(service):
    """The name of the volume at each of its mount points."""
    return {path: name for name, path in (entry.split(":") for entry in service.get("volumes", []))}


def readings(receiver):
    """The whole lines that it has printed so far."""
    return records(receiver.stdout.rpartition(b"\n")[0])


def round_trips(client):
    """(request, milliseconds) for each whole line that it has printed so far, with None for no reply."""
    outcomes = [_OUTCOME.fullmatch(line) for line in client.stdout.split(b"\n")[:-1]]
    assert all(outcomes), client.stdout
    return [(int(outcome[1]), outcome[2] and int(outcome[2])) for outcome in outcomes]


def replies(client):
    """The round trip of each request that was answered."""
    return {request: took for request, took in round_trips(client) if took is not None}


def stop_in_turn(running):
    """Stop services as Compose does, the last to start first, and give their exit statuses."""
    return [service.stop() for service in reversed(running.values())]
