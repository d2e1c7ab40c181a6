"""The package as users get it: from a wheel or a git URL, and away from the checkout."""

import json
import shutil
import sys
import zipfile

import pytest
from kits.cli_kit import environment
from kits.wheel_kit import ROOT, copy_sources, installed, pip, run


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return installed(tmp_path_factory)


def package_files(root):
    files = (path for path in (root / "alc_proto").rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix() for path in files if "__pycache__" not in path.parts}


def test_the_wheel_holds_the_whole_package_and_nothing_else(home):
    [wheel] = (home / "dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert wheel.name.endswith("-py3-none-any.whl")
    assert names == package_files(ROOT)
    assert {"alc_proto/py.typed", "alc_proto/cli/commands/dissector.lua"} <= names


def test_the_wheel_runs_outside_the_checkout_on_its_declared_dependencies(home, tmp_path):
    python, alc = home / "venv/bin/python", home / "venv/bin/alc"
    away = {"cwd": tmp_path, "env": environment()}
    assert run(python, "-c", "import alc_proto; print(alc_proto.__file__)", **away).startswith(str(home))
    assert run(python, "-m", "alc_proto", "dissector", **away).count('Proto("alcproto"') == 1
    demo = run(alc, "demo", "--seed", 1, "--messages", 20, "--interval", "10ms", "--json", **away)
    assert json.loads(demo)["messages"] == 20


def test_a_type_checker_sees_the_installed_types(home, tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(
        "import alc_proto\n"
        "async def first() -> None:\n"
        "    async with alc_proto.listen('udp://:0') as receiver:\n"
        "        reveal_type((await receiver.receive()).data)\n"
    )
    options = "--strict", "--cache-dir=/dev/null", "--python-executable", home / "venv/bin/python"
    report = run(sys.executable, "-m", "mypy", *options, "user.py", cwd=tmp_path)
    assert 'Revealed type is "bytes"' in report.replace("builtins.", "")


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_it_installs_from_a_git_url(home, tmp_path):
    repository, target = copy_sources(tmp_path / "repository"), tmp_path / "target"
    shutil.copy(ROOT / ".gitignore", repository)
    git = "git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "--no-verify", "-m", "Snapshot")
    pip("install", "--no-deps", "--no-compile", "--target", target, f"git+{repository.as_uri()}")
    assert package_files(target) == package_files(ROOT)

    python, away = home / "venv/bin/python", {"cwd": tmp_path, "env": environment({"PYTHONPATH": target})}
    assert run(python, "-c", "import alc_proto; print(alc_proto.__file__)", **away).startswith(str(target))
    assert run(python, target / "bin/alc", "--version", **away).startswith("alc ")
