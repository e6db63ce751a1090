"""Slow hashes for secrets that people choose."""

import threading

from pwdlib import PasswordHash
from pwdlib.hashers.argon2 import Argon2Hasher

# Argon2id with 19 MiB and two passes. Two at a time bound the memory and leave cores for the rest.
_hasher = PasswordHash([Argon2Hasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)])
_slots = threading.BoundedSemaphore(2)


def hashed(password: str) -> str:
    with _slots:
        return _hasher.hash(password)


def verify(password: str, stored_hash: str) -> bool:
    with _slots:
        return _hasher.verify(password, stored_hash)
