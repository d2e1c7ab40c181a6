"""Authenticated encryption with pre-shared keys: AES-256-CCM, which allows the short tags radios need."""

import secrets
from collections.abc import Mapping

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from alc_proto.drops import Drop
from alc_proto.errors import FrameError

_FEEDBACK_NONCES = 1 << 103  # the top bit of the 13-byte nonce keeps the two directions apart


class Keyring:
    """The ciphers for one key for all senders, a key for each, or both.

    `context` names the profile and the options that both ends must share. It goes into the cipher's key,
    so ends that disagree fail authentication rather than misread each other.
    """

    def __init__(self, shared: bytes | None, own: Mapping[int, bytes], tag_size: int, context: str) -> None:
        info = f"alc 1 tag={tag_size} {context}".encode()

        def cipher(key: bytes) -> AESCCM:
            return AESCCM(HKDF(SHA256(), 32, salt=None, info=info).derive(key), tag_size)

        self.tag_size = tag_size
        self._shared = None if shared is None else cipher(shared)
        self._own = {sender_id: cipher(key) for sender_id, key in own.items()}
        self._counter = secrets.randbits(96)

    def fresh(self, bits: int) -> int:
        """A feedback nonce: a counter that starts at random, so restarts and other receivers miss it."""
        self._counter += 1
        return self._counter % (1 << bits)

    def seal(self, sender_id: int, feedback: bool, nonce: int, header: bytes, body: bytes) -> bytes:
        """`header`, authenticated, then `body`, encrypted, then the tag."""
        return header + self._cipher(sender_id).encrypt(_nonce(feedback, nonce), body, header)

    def open(self, sender_id: int, feedback: bool, nonce: int, datagram: bytes, header_size: int) -> bytes:
        """The body of a sealed datagram."""
        header, sealed = datagram[:header_size], datagram[header_size:]
        try:
            return self._cipher(sender_id).decrypt(_nonce(feedback, nonce), sealed, header)
        except (InvalidTag, ValueError):  # the second, if it is longer than CCM can count
            raise FrameError(
                Drop.WRONG_KEY, f"wrong key for sender {sender_id} (or other options, or an altered datagram)"
            ) from None

    def _cipher(self, sender_id: int) -> AESCCM:
        cipher = self._own.get(sender_id, self._shared)
        if cipher is None:
            raise FrameError(Drop.NO_KEY, f"there is no key for sender {sender_id}")
        return cipher


def _nonce(feedback: bool, value: int) -> bytes:
    return (value | _FEEDBACK_NONCES if feedback else value).to_bytes(13)
