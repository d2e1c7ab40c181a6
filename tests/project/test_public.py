"""The packages export these names, and each has a docstring and a place in docs/reference/api.md."""

import re
import sys

import pytest
from kits.wheel_kit import ROOT, run

import alc_proto
from alc_proto import gateway, sim, testing

NAMES = {
    *("connect", "Sender", "Receipt", "Outcome", "listen", "Receiver", "Message"),
    *("SenderConfig", "ReceiverConfig", "ProxyConfig", "SenderStats", "ReceiverStats", "ProxyStats"),
    *("dial", "serve", "Connection", "Server", "Lane", "ConnectionConfig", "ConnectionStats", "LaneStats"),
    *("ConnectionLostError", "RecordConfig", "RecordSender"),
    *("Link", "memory_pair", "Proxy", "SenderCore", "ReceiverCore", "SavedState"),
    *("AlcError", "BusyError", "ClosedError", "ConfigError", "LinkError", "MessageSizeError", "StateError"),
}
EXPORTS = {
    alc_proto: NAMES,
    sim: {"Scenario", "Tally", "sweep"},
    testing: {"Network", "VirtualLoop", "run"},
    gateway: {"Collector", "MqttForwarder"},
}

each_package = pytest.mark.parametrize("package", EXPORTS, ids=lambda package: package.__name__)


@each_package
def test_a_package_exports_these_names_and_no_others(package):
    assert sorted(package.__all__) == sorted(EXPORTS[package])
    for name in package.__all__:
        assert getattr(package, name).__name__ == name


@each_package
def test_every_exported_name_has_a_docstring(package):
    for name in package.__all__:
        text = getattr(package, name).__doc__
        assert text, name
        assert not text.startswith(f"{name}("), name  # a dataclass without one is given its signature


def test_the_reference_lists_every_exported_name_once_and_no_other():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    described = re.findall(r"^### `(\w+)`$", page, re.MULTILINE)
    linked = re.findall(r"^- \[`(\w+)`\]\(settings\.md#", page, re.MULTILINE)
    assert sorted(described + linked) == sorted(name for package in EXPORTS for name in package.__all__)


@pytest.mark.parametrize("package", ["alc_proto", "alc_proto.gateway"])
def test_importing_the_library_loads_no_command_line_library_and_no_extra(package):
    loaded = set(
        run(sys.executable, "-c", f"from {package} import *; import sys; print(*sys.modules)").split()
    )
    assert "alc_proto.core.sender" in loaded
    assert not loaded & {"typer", "click", "rich", "uvloop", "matplotlib", "paho", "prometheus_client"}
