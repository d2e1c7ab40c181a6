"""What the released docs/api.md and commands offered is still there."""

import ast
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
from kits.release_kit import ANY_PORT, RELEASES, TODAY

import alc_proto
from alc_proto import gateway, sim

MEMBER = re.compile(r"`(await )?(\w+)(\(.*?\))?`")


def described(version):
    description = json.loads(version.python(Path(__file__).with_name("describe.py")).stdout)
    assert Path(description["file"]).parents[1] == version.site
    return description


@pytest.fixture(scope="module")
def released(release):
    return described(release)


@pytest.fixture(scope="module")
def page(release):
    return (release.tree / "docs" / "api.md").read_text()


def rows(page, heading):
    """The cells of the tables under each heading that has this in it."""
    sections = [text for text in re.split(r"\n#+ ", page) if heading in text.partition("\n")[0]]
    lines = [line for text in sections for line in text.splitlines() if line.startswith("| `")]
    assert lines, f"no table under {heading}"
    return [line.strip("| ").split(" | ") for line in lines]


def assert_takes(function, documented):
    """Every call that fits the documented parameters, as in "(config, now, *, saved=None)", still fits."""
    signature = inspect.signature(function)
    written = ast.parse(f"def documented{documented}: ...").body[0].args
    positional = [each.arg for each in written.args]
    by_name = dict.fromkeys(each.arg for each in written.kwonlyargs)
    assert list(signature.parameters)[: len(positional)] == positional, function
    signature.bind(*positional, **by_name)
    signature.bind(**dict.fromkeys(positional), **by_name)
    signature.bind(*positional[: len(positional) - len(written.defaults)])


def assert_has(sample, text):
    members = MEMBER.findall(text)
    assert members
    for awaited, name, parameters in members:
        member = getattr(sample, name)
        if parameters:
            assert_takes(member, parameters)
            assert inspect.iscoroutinefunction(member) == bool(awaited), name
        else:
            assert not inspect.ismethod(member), name


def test_every_name_is_still_exported(released):
    for module_name, names in released["exports"].items():
        module = importlib.import_module(module_name)
        assert [name for name in names if name not in module.__all__ or not hasattr(module, name)] == []


@pytest.mark.parametrize("name", ["connect", "listen", "memory_pair", "Proxy", "SenderCore", "ReceiverCore"])
def test_a_function_or_constructor_takes_the_same_arguments(page, name):
    assert_takes(getattr(alc_proto, name), re.search(rf"\b{name}(\(.*?\))`", page)[1])


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True, ids=lambda commit: commit[:7])
def test_the_gateways_constructors_take_the_same_arguments(page):
    assert_takes(gateway.MqttForwarder, re.search(r"\bMqttForwarder(\(.*?\))`", page)[1])
    assert "`Collector(*sources)`" in page
    inspect.signature(gateway.Collector).bind("sender", "receiver", "proxy")


@pytest.mark.parametrize("name", ["SenderConfig", "ReceiverConfig", "ProxyConfig"])
def test_every_config_field_takes_its_released_default(page, name):
    fields = {row[0].strip("`"): ast.literal_eval(row[1].strip("`")) for row in rows(page, f"`{name}`")}
    config = getattr(alc_proto, name)(**fields)
    assert {field: getattr(config, field) for field in fields} == fields


@pytest.mark.one_loop
async def test_every_member_is_still_there(page):
    near, far = alc_proto.memory_pair()
    async with alc_proto.listen(far) as receiver, alc_proto.connect(near) as sender:
        receipt = await sender.send(b"21.5")
        message = await receiver.receive()
    proxy = alc_proto.Proxy(ANY_PORT, "udp://127.0.0.1:7400")
    core = alc_proto.SenderCore(alc_proto.SenderConfig(), 0)
    samples = {
        "Sender": sender,
        "Receipt": receipt,
        "Outcome": alc_proto.Outcome,
        "Receiver": receiver,
        "Message": message,
        "SenderStats": sender.stats,
        "ReceiverStats": receiver.stats,
        "ProxyStats": proxy.stats,
        "Link": near,
        "Proxy": proxy,
        "SenderCore": core,
        "ReceiverCore": alc_proto.ReceiverCore(alc_proto.ReceiverConfig(), 0),
        "SavedState": core.save(0),
        "MqttForwarder": gateway.MqttForwarder("mqtt://127.0.0.1"),  # never entered, so it connects nowhere
    }
    classes = re.findall(r"^### `(\w+)`$", page, re.MULTILINE)
    for name in [
        name for name in classes if not name.endswith("Config") and name != "Collector"
    ]:  # no members
        assert_has(samples[name], " ".join(row[0] for row in rows(page, f"`{name}`")))


def test_the_simulator_takes_and_gives_the_same(page):
    [(_, scenario_text), (_, tally_text)] = rows(page, "Simulator")
    by_name = re.findall(r"`(\w+)`", scenario_text.partition("`alc simulate`:")[2])
    assert_takes(sim.Scenario, f"(config, channel, *, {', '.join(by_name)})")
    assert_takes(sim.sweep, re.search(r"\.sweep(\(.*?\))`", page)[1])
    [tally] = sim.sweep([sim.Scenario(alc_proto.SenderConfig(), "bernoulli:0.2", messages=50)])
    assert_has(tally, tally_text.replace("`inf`", "infinite"))


def test_every_error_is_caught_by_the_same_handlers(page):
    for name, meaning in rows(page, "Errors"):
        error = getattr(alc_proto, name.strip("`"))
        assert issubclass(error, alc_proto.AlcError), name
        for base in (ValueError, OSError):
            assert issubclass(error, base) or f"`{base.__name__}`" not in meaning, name


def breaks(old, new):
    """How a use of a released flag or argument could now fail."""
    if new is None:
        return ["is gone"]
    checks = {
        "differs in taking a value": old["takes_value"] != new["takes_value"],
        "no longer repeats": old["repeats"] and not new["repeats"],
        "lost its variable": old["variable"] and old["variable"] != new["variable"],
        "lost a choice": new["choices"] and not set(old["choices"]) <= set(new["choices"]),
    }
    return [problem for problem, found in checks.items() if found]


def required(parameters):
    return {name for name, parameter in parameters.items() if parameter["required"]}


def test_every_command_takes_the_same_flags_arguments_and_variables(released):
    before, now = released["commands"], described(TODAY)["commands"]
    assert "--max-window" in before["alc receive"]
    assert before.keys() <= now.keys()
    problems = []
    for command, parameters in before.items():
        for name, old in parameters.items():
            problems += [f"{command}: {name} {problem}" for problem in breaks(old, now[command].get(name))]
        newly_required = required(now[command]) - required(parameters)
        problems += [f"{command}: {name} is now required" for name in newly_required]
    assert problems == []
