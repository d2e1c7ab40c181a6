"""`alc adr-plugin`."""

from importlib.resources import files


def adr_plugin() -> None:
    """Print a ChirpStack ADR plugin that stops devices repeating uplinks.

    Example: alc adr-plugin > /etc/chirpstack/alc_adr.js

    The plugin adapts the data rate and power as ChirpStack's default algorithm does. But it keeps NbTrans at
    1, so each uplink is sent once and no downlinks are spent on changing that.

    List the file under `adr_plugins` in the `[network]` section of `chirpstack.toml`, and restart ChirpStack.
    Then choose "Default ADR with NbTrans 1 (alc)" in the device profile.
    """
    print(files("alc_proto.javascript").joinpath("adr_plugin.js").read_text(encoding="utf-8"), end="")
