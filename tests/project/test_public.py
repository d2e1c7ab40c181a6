"""The public interface is what docs/reference/api.md says that it is."""

import ast
import dataclasses
import inspect
import re
import sys

import pytest
from kits.wheel_kit import ROOT, run

import alc_proto
from alc_proto import (
    ConnectionConfig,
    Lane,
    ProxyConfig,
    ReceiverConfig,
    RecordConfig,
    SenderConfig,
    gateway,
    testing,
)

PAGE = (ROOT / "docs/reference/api.md").read_text()
NAMES = {
    *("connect", "Sender", "Receipt", "Outcome", "listen", "Receiver", "Message"),
    *("SenderConfig", "ReceiverConfig", "ProxyConfig", "SenderStats", "ReceiverStats", "ProxyStats"),
    *("dial", "serve", "Connection", "Server", "Lane", "ConnectionConfig", "ConnectionStats", "LaneStats"),
    *("ConnectionLostError", "RecordConfig", "RecordSender"),
    *("Link", "memory_pair", "Proxy", "SenderCore", "ReceiverCore", "SavedState"),
    *("AlcError", "BusyError", "ClosedError", "ConfigError", "LinkError", "MessageSizeError", "StateError"),
}


def rows(name):
    """The cells of the tables under each heading that names a class."""
    sections = [text for text in re.split(r"\n#+ ", PAGE) if f"`{name}`" in text.partition("\n")[0]]
    return [
        line[2:].split(" | ") for text in sections for line in text.splitlines() if line.startswith("| `")
    ]


def defaults(name):
    return {row[0].strip("`"): ast.literal_eval(row[1].strip("`")) for row in rows(name)}


def spelled(function):
    """The parameters as the page writes them."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def test_the_exported_names_are_these_and_each_is_documented():
    assert sorted(alc_proto.__all__) == sorted(NAMES)
    for name in NAMES:
        assert getattr(alc_proto, name).__name__ == name
        assert re.search(rf"`{name}[`(]", PAGE), name
    for name in ("connect", "listen", "dial", "serve", "memory_pair", "Proxy"):
        assert f"{name}{spelled(getattr(alc_proto, name))}`" in PAGE


def test_testing_exports_these_and_each_is_documented():
    assert sorted(testing.__all__) == ["Network", "VirtualLoop", "run"] and "`VirtualLoop`" in PAGE
    for name in ("Network", "run"):
        assert f"`{name}{spelled(getattr(testing, name))}`" in PAGE


def test_the_gateway_exports_these_and_each_is_documented():
    assert sorted(gateway.__all__) == ["Collector", "MqttForwarder"]
    for name in gateway.__all__:
        assert f"{name}{spelled(getattr(gateway, name))}`" in PAGE


@pytest.mark.parametrize("config", [SenderConfig, ReceiverConfig, ProxyConfig, Lane, RecordConfig])
def test_every_config_field_is_documented_with_its_default(config):
    assert defaults(config.__name__) == dict(config())


def test_a_connection_has_its_own_fields_and_a_senders_from_key_to_wait():
    of_sender = defaults("SenderConfig")
    names = list(of_sender)
    shared = {name: of_sender[name] for name in ["mtu", *names[names.index("key") : names.index("wait") + 1]]}
    assert defaults("ConnectionConfig") | shared == dict(ConnectionConfig())


@pytest.mark.parametrize(
    "name",
    ["Message", "SavedState", "SenderStats", "ReceiverStats", "ProxyStats", "ConnectionStats", "LaneStats"],
)
def test_every_field_of_a_record_is_documented(name):
    documented = [field for row in rows(name) for field in re.findall(r"`(\w+)`", row[0])]
    assert sorted(documented) == sorted(field.name for field in dataclasses.fields(getattr(alc_proto, name)))


@pytest.mark.one_loop
async def test_every_documented_member_exists_as_written():
    near, far = alc_proto.memory_pair()
    async with alc_proto.listen(far) as receiver, alc_proto.connect(near) as sender:
        receipt = await sender.send(b"21.5")
    async with alc_proto.serve(anext, far) as server, alc_proto.dial(near) as connection:
        pass
    samples = {
        "Connection": connection,
        "Server": server,
        "Network": testing.Network(),
        "Sender": sender,
        "Receiver": receiver,
        "Receipt": receipt,
        "Outcome": alc_proto.Outcome,
        "Link": near,
        "Proxy": alc_proto.Proxy("udp://127.0.0.1:0", "udp://127.0.0.1:7400"),
        "SenderCore": alc_proto.SenderCore(SenderConfig(), 0),
        "ReceiverCore": alc_proto.ReceiverCore(ReceiverConfig(), 0),
        "RecordSender": alc_proto.RecordSender(),
        "MqttForwarder": gateway.MqttForwarder("mqtt://127.0.0.1"),  # never entered, so it connects nowhere
    }
    for name, sample in samples.items():
        members = [found for row in rows(name) for found in re.findall(r"`(await )?(\w+)(\(.*?\))?`", row[0])]
        assert members, name
        for awaited, attribute, parameters in members:
            member = getattr(sample, attribute)
            assert parameters == (spelled(member) if callable(member) else ""), (name, attribute)
            assert bool(awaited) == inspect.iscoroutinefunction(member), (name, attribute)


@pytest.mark.parametrize("package", ["alc_proto", "alc_proto.gateway"])
def test_importing_the_library_loads_no_command_line_library_and_no_extra(package):
    loaded = set(
        run(sys.executable, "-c", f"from {package} import *; import sys; print(*sys.modules)").split()
    )
    assert "alc_proto.core.sender" in loaded
    assert not loaded & {"typer", "click", "rich", "uvloop", "matplotlib", "paho", "prometheus_client"}
