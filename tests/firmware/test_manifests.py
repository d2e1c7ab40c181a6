"""The manifests of firmware/. Arduino's is also used in earnest by test_examples_of_firmware.py."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from kits.firmware.tools import need, output_of
from kits.wheel_kit import ROOT

FIRMWARE = ROOT / "firmware"
SOURCES = sorted(f"src/{source.name}" for source in FIRMWARE.glob("src/*.c"))


def properties():
    return dict(line.split("=", 1) for line in (FIRMWARE / "library.properties").read_text().splitlines())


def yaml_in(path):
    return pytest.importorskip("yaml", reason="pyyaml is not installed").safe_load(path.read_text())


def test_every_manifest_has_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    versions = {
        properties()["version"],
        json.loads((FIRMWARE / "library.json").read_text())["version"],
        yaml_in(FIRMWARE / "idf_component.yml")["version"],
        re.search(r"project\(alc_sender VERSION (\S+)", (FIRMWARE / "CMakeLists.txt").read_text())[1],
    }
    assert versions == {re.match(r"\d+\.\d+\.\d+", version)[0]}


def test_arduino_and_platformio_name_the_library_and_its_header():
    arduino, platformio = properties(), json.loads((FIRMWARE / "library.json").read_text())
    assert arduino.keys() >= {"author", "maintainer", "sentence", "paragraph", "url"}
    assert arduino["name"] == platformio["name"] == "alc_sender"
    assert arduino["includes"] in platformio["headers"]
    assert all((FIRMWARE / "src" / header).is_file() for header in platformio["headers"])


@pytest.mark.parametrize("module", [ROOT, FIRMWARE], ids=["west", "extra module"])
def test_zephyr_finds_the_same_files_from_either_folder(module):
    manifest = yaml_in(module / "zephyr/module.yml")
    assert manifest["name"] == "alc_sender"
    assert module / manifest["build"]["cmake"] == FIRMWARE
    assert "config ALC_SENDER\n" in (module / manifest["build"]["kconfig"]).read_text()


def test_a_cmake_project_links_the_library(tmp_path):
    need("cmake", "make", "cc")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\n"
        "project(sensor C)\n"
        f'add_subdirectory("{FIRMWARE}" alc_sender)\n'
        "add_executable(sensor sensor.c)\n"
        "target_link_libraries(sensor PRIVATE alc_sender)\n"
    )
    (tmp_path / "sensor.c").write_text("""
        #include <alc_sender.h>
        #include <stdio.h>
        int main(void) {
            static ALC_STATE(16, 4) state;
            const alc_settings settings = {ALC_LORAWAN, 16, 4, 3, 300};
            uint8_t packet[ALC_PACKET_BYTES(3, 4)];
            alc_start(&state.sender, sizeof state, &settings, 1);
            alc_add(&state.sender, "21.5", 4);
            printf("%.4s", packet + alc_packet(&state.sender, packet, sizeof packet) - 4);
        }
    """)
    output_of("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    output_of("cmake", "--build", tmp_path / "build")
    assert output_of(tmp_path / "build/sensor") == "21.5"


ZEPHYR = "-DZEPHYR_CURRENT_MODULE_DIR=firmware"
ZEPHYR_CALLS = [
    ["zephyr_library_named", "alc_sender"],
    ["zephyr_library_sources", *SOURCES],
    ["zephyr_include_directories", "src"],
]


@pytest.mark.parametrize(
    ("variables", "calls"),
    [
        (["-DESP_PLATFORM=1"], [["idf_component_register", "SRCS", *SOURCES, "INCLUDE_DIRS", "src"]]),
        ([ZEPHYR, "-DCONFIG_ALC_SENDER=y"], ZEPHYR_CALLS),
        ([ZEPHYR], []),
    ],
    ids=["esp-idf", "zephyr", "zephyr without the option"],
)
def test_an_sdk_is_given_every_source(variables, calls):
    """Neither SDK is here: stand-ins for their commands print what they are given."""
    need("cmake")
    said = output_of(
        "cmake", *variables, f"-DFIRMWARE={FIRMWARE}", "-P", Path(__file__).parent / "stand_ins/sdks.cmake"
    )
    assert [line.split(";") for line in said.splitlines()] == calls
