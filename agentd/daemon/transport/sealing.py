"""The format of a datagram, and its encryption. This module does no I/O.

    version 1 | flags 1 | sender 4 | sender's id 8 | receiver's id 8 | counter 8 | frame | tag 16

The header is authenticated and the frame encrypted, by libsodium's XChaCha20-Poly1305. The ids and
the counter are the nonce. Each direction of a link has a key of its own, which `crypto_kx` derives
from the two agents' CURVE keys, so a datagram opens for its receiver alone. `sender` is a hash of
the name, and only says which key to try.
"""

import hashlib
import struct
from typing import NamedTuple

from nacl import bindings
from nacl.exceptions import CryptoError
from zmq.utils import z85

from agentd.daemon.keys import Keyring
from agentd.errors import PeerError
from agentd.mesh.codec import LARGEST_DATAGRAM_BYTES
from agentd.mesh.identity import Identity

VERSION = 1

_HEADER = struct.Struct("!BB4sQQQ")
_NONCE_AT, _FRAME_AT = 6, _HEADER.size
OVERHEAD_BYTES = _HEADER.size + bindings.crypto_aead_xchacha20poly1305_ietf_ABYTES
LARGEST_SEALED_BYTES = LARGEST_DATAGRAM_BYTES + OVERHEAD_BYTES

_encrypt = bindings.crypto_aead_xchacha20poly1305_ietf_encrypt
_decrypt = bindings.crypto_aead_xchacha20poly1305_ietf_decrypt


def name_hash(name: str) -> bytes:
    return hashlib.sha256(name.encode()).digest()[:4]


def claimed_sender(datagram: bytes) -> bytes:
    """Return the hash of the sender's name, which is not authenticated yet."""
    if not OVERHEAD_BYTES <= len(datagram) <= LARGEST_SEALED_BYTES:
        raise PeerError("it is too short or too long to be an agent's")
    if datagram[0] != VERSION:
        raise PeerError(f"its version is {datagram[0]}, and this agent speaks {VERSION}")
    return datagram[2:_NONCE_AT]


class Cipher(NamedTuple):
    """One end of a link."""

    sender: bytes
    receiving_key: bytes
    sending_key: bytes

    @classmethod
    def between(cls, identity: Identity, neighbour: int, keyring: Keyring | None) -> "Cipher":
        if keyring:
            ours, theirs = (z85.decode(keyring.public[agent]) for agent in (identity.me, neighbour))
            secret = z85.decode(keyring.secret)
        else:
            ours, secret = _keys_of_name(identity.name)
            theirs, _ = _keys_of_name(identity.names[neighbour])
        derive = (
            bindings.crypto_kx_client_session_keys
            if ours < theirs
            else bindings.crypto_kx_server_session_keys
        )
        try:
            return cls(name_hash(identity.name), *derive(ours, secret, theirs))
        except CryptoError:
            raise PeerError("its public key is not a usable one") from None

    def seal(self, flags: int, our_id: int, their_id: int, counter: int, frame: bytes) -> bytes:
        header = _HEADER.pack(VERSION, flags, self.sender, our_id, their_id, counter)
        return header + _encrypt(frame, header, header[_NONCE_AT:], self.sending_key)

    def unseal(self, datagram: bytes) -> tuple[int, int, int, int, bytes]:
        """Return what was given to `seal`. The datagram must have passed `claimed_sender`."""
        header = datagram[:_FRAME_AT]
        try:
            frame = _decrypt(datagram[_FRAME_AT:], header, header[_NONCE_AT:], self.receiving_key)
        except CryptoError:
            raise PeerError("it is forged, or sealed with other keys") from None
        _, flags, _, their_id, our_id, counter = _HEADER.unpack(header)
        return flags, their_id, our_id, counter, frame


def _keys_of_name(name: str) -> tuple[bytes, bytes]:
    """Derive a pair that anybody can work out, so that agents without keys run the same code."""
    return bindings.crypto_kx_seed_keypair(hashlib.sha256(name.encode()).digest())
