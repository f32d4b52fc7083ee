"""The seed of each run."""

from __future__ import annotations

import hashlib


def run_seed(job_seed: int, round_number: int, lane: int) -> int:
    """Return the seed of one lane's run in one round.

    The seed depends only on the arguments, so a run is the same whichever worker makes it and
    whichever message carries it.
    """
    digest = hashlib.blake2b(b"%d %d %d" % (job_seed, round_number, lane), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1
