"""Fits the next rounds into a job's remaining limits, and groups short rounds into one message."""

from __future__ import annotations

import math
from typing import NamedTuple

from scheduler.schedules import Round, Schedule, ScheduleState

BATCH_SECONDS = 0.008  # short rounds share a message up to this total, the time of a few barriers
BATCH_ROUNDS = 32  # the most rounds in one message
RUN_SECONDS = 1e-4  # what a run costs apart from its probes
_MARGIN = 0.95  # a run may fill only this share of the time left, since the speed is an estimate


class Allowance(NamedTuple):
    """The time and the probes that one lane may still spend, and the time that a probe takes."""

    seconds: float = math.inf
    probes: float = math.inf
    probe_seconds: float | None = None  # None until it has been measured

    @property
    def longest(self) -> float:
        """The most probes that one run may make, within both the time and the probes left."""
        in_time = _MARGIN * self.seconds / self.probe_seconds if self.probe_seconds else math.inf
        return min(self.probes, in_time)


def next_rounds(
    schedule: Schedule, state: ScheduleState, left: Allowance, batch: bool
) -> list[Round]:
    """Return the rounds to send to the workers in the next message.

    The list begins with the next round. With `batch`, it also holds the rounds that would follow if
    each one failed, as long as they are short in total.

    A run that does not fit into `left` is shortened before it starts, so that it still completes
    its cooling. Such a round is sent alone, because its length depends on what the earlier rounds
    really spent.
    """
    rounds = [schedule.plan(state)]
    if rounds[0].probes > left.longest:
        return [rounds[0]._replace(probes=max(int(left.longest), 1))]
    probes = rounds[0].probes
    while batch and left.probe_seconds and len(rounds) < BATCH_ROUNDS:
        state = schedule.advance(state, state.best)
        following = schedule.plan(state)
        probes += following.probes
        seconds = probes * left.probe_seconds + len(rounds) * RUN_SECONDS
        if seconds > BATCH_SECONDS or probes > left.longest:
            break
        rounds.append(following)
    return rounds
