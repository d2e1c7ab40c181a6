"""`alc adr-plugin`."""

from importlib.resources import files


def adr_plugin() -> None:
    """Print an ADR algorithm for ChirpStack that keeps NbTrans at 1, in JavaScript.

    Example: alc adr-plugin > /etc/chirpstack/alc_adr.js

    It adapts the data rate and the power as the default algorithm does, but spends no downlinks on
    changing how often each frame is repeated. List the file in the network section of chirpstack.toml,
    under adr_plugins, and restart ChirpStack. Then choose "Default ADR with NbTrans 1 (alc)" in the
    device profile.
    """
    print(files("alc_proto.javascript").joinpath("adr_plugin.js").read_text(encoding="utf-8"), end="")
