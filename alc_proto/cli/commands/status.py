"""`alc status`."""

import json
import math
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from alc_proto.cli.plumbing import health_table
from alc_proto.cli.plumbing.options import Json, argument
from alc_proto.cli.plumbing.summary import counted
from alc_proto.core.lorawan.health import Checked, worst_first
from alc_proto.links.lorawan.fields import rfc3339


def status(
    state_file: Annotated[
        str, argument("STATE_FILE", "The `--state-file` of `alc receive`, which may still be running.")
    ],
    as_json: Json = False,
) -> None:
    """Show the health of each device in a LoRaWAN fleet, worst first.

    Example: alc status alc.state

    The `loss` column is the share of a device's recent uplinks that never arrived, before any repair. The
    `downlinks` column shows how many the server has sent, out of those that the receiver asked it to send.
    """
    from alc_proto.aio.ledger import Ledger  # some builds of Python lack sqlite3

    now = time.time()
    devices = worst_first(Ledger(Path(state_file)).read_health(), now)
    if as_json:
        print(json.dumps({"devices": [_values(each) for each in devices]}, indent=2))
    elif devices:
        print(*health_table.table(devices, now), sep="\n")
        print(f"{counted(len(devices), 'device')}: {health_table.attention(devices)}")
    else:
        print("No device has been heard on our FPort yet.")


def _values(device: Checked) -> dict[str, Any]:
    health = device.health
    is_heard = health.heard_at > -math.inf
    return {
        "name": device.name,
        "dev_eui": device.dev_eui,
        "application": health.application or None,
        "fport": health.fport or None,
        "state": device.condition.name.lower(),
        "last_heard": rfc3339(datetime.fromtimestamp(health.heard_at, UTC)) if is_heard else None,
        "raw_loss": health.raw_loss,
        "delivered": health.delivered,
        "recovered": health.recovered,
        "missing": health.missing,
        "lost": health.lost,
        "not_ours": health.foreign,
        "downlinks_asked": health.downlinks_asked,
        "downlinks_sent": health.downlinks_sent,
    }
