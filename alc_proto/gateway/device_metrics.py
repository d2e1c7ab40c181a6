"""A LoRaWAN fleet's health for Prometheus, with a series for each device."""

import time
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.lorawan.health import Condition, tally, worst_first

_MOST_DEVICES = 1000  # Only the worst have series of their own, so that a scrape stays small.

_METRICS = {  # Each has the field of `Health` that it shows, and its help.
    "last_heard_timestamp_seconds": ("heard_at", "When the device's latest uplink came."),
    "raw_loss_ratio": ("raw_loss", "The share of about its last 256 frames that never came."),
    "delivered_total": ("delivered", "Readings delivered."),
    "recovered_total": ("recovered", "Readings delivered although their own frame was lost."),
    "missing_readings": ("missing", "Readings that are missing and may still come."),
    "lost_readings": ("lost", "Readings that are lost for good."),
    "not_ours_total": ("foreign", "Frames on the receiver's FPort that could not be read."),
    "downlinks_asked_total": ("downlinks_asked", "Downlinks asked of the network server."),
    "downlinks_sent_total": ("downlinks_sent", "Downlinks that the network server reported as sent."),
}


def device_families(core: FleetCore, families: ModuleType) -> Iterator[Any]:
    """`families` is prometheus_client.core. It may be called in any thread."""
    devices = worst_first(core.health.copy(), time.time())
    counts = families.GaugeMetricFamily("alc_receiver_devices", "Devices in each state.", labels=["state"])
    for condition, count in tally(devices).items():
        counts.add_metric([condition.name.lower()], count)
    yield counts

    labels, shown = ["dev_eui", "name"], devices[:_MOST_DEVICES]
    silent = families.GaugeMetricFamily("alc_device_silent", "1 while the device is overdue.", labels=labels)
    for each in shown:
        silent.add_metric([each.dev_eui, each.name], each.condition is Condition.SILENT)
    yield silent
    for name, (field, text) in _METRICS.items():
        kind = families.CounterMetricFamily if name.endswith("_total") else families.GaugeMetricFamily
        family = kind(f"alc_device_{name}", text, labels=labels)
        for each in shown:
            if (value := getattr(each.health, field)) is not None:
                family.add_metric([each.dev_eui, each.name], value)
        yield family
