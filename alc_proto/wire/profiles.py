"""From a configuration to its codec."""

from alc_proto.coding.schemes import SCHEMES
from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.errors import ConfigError
from alc_proto.wire.codec import Codec
from alc_proto.wire.compact import Agreement, Compact
from alc_proto.wire.sealing import Keyring
from alc_proto.wire.standard import Standard


def codec_for(config: SenderConfig | ReceiverConfig) -> Codec:
    if config.key_file is not None:
        raise ConfigError("a core reads no files: give it the key in place of key_file")
    if config.symbol_size is None:
        return Standard(_keyring(config, "standard"))
    coding = SCHEMES[config.scheme].coding
    keyring = _keyring(config, f"compact coding={coding:d} window={config.window} size={config.symbol_size}")
    agreed = Agreement(coding, config.window, config.symbol_size, keyring is not None)
    if isinstance(config, ReceiverConfig):
        if (config.receiver_id or 0) > 3:
            raise ConfigError("the compact profile has receiver ids 0 to 3")
        return Compact(agreed, 1, keyring)
    if config.receivers > 4:
        raise ConfigError("the compact profile tells at most 4 receivers apart")
    if keyring and config.sender_id > 0xFFFF:
        raise ConfigError("with a key, the compact profile has sender ids 0 to 65535")
    return Compact(agreed, config.b, keyring, config.sender_id)


def _keyring(config: SenderConfig | ReceiverConfig, context: str) -> Keyring | None:
    own = config.sender_keys if isinstance(config, ReceiverConfig) else {}
    if config.key is None and not own:
        return None
    shared = None if config.key is None else config.key.get_secret_value()
    return Keyring(shared, {i: key.get_secret_value() for i, key in own.items()}, config.tag_size, context)
