"""A proof's two forms: a short one that is the same each time, and with VFH_TEST_SOAK=1 a long, fresh one."""

import os
import random
import secrets

import pytest

SOAK = os.environ.get("VFH_TEST_SOAK") == "1"
SEED = int(os.environ.get("VFH_TEST_SEED") or (secrets.randbits(32) if SOAK else 0))
CHANCE = random.Random(SEED)  # for the soak test, whose parties share it
AGAIN = f"Repeat with VFH_TEST_SEED={SEED}"

short_on_sqlite_only = pytest.mark.skipif(
    bool(os.environ.get("VFH_TEST_POSTGRES_URL")) and not SOAK, reason="runs on PostgreSQL in `make soak`"
)
