"""The seed of each run."""

from __future__ import annotations

import hashlib


def run_seed(job_seed: int, round_number: int, lane: int) -> int:
    """Depends on nothing else, so no run changes with the worker or the message that carries it."""
    digest = hashlib.blake2b(b"%d %d %d" % (job_seed, round_number, lane), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1
