"""The order in which users get workers, when there are more users than workers."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

# A turn that ends cancels runs, which must be repeated. So a user's turns grow longer, as the runs
# of a job do.
_FIRST_TURN, _LONGEST_TURN = 1.0, 64.0  # seconds
_MEMORY = 10.0  # seconds without a job, after which a user counts as new again


@dataclass
class _Place:
    """A user's place in the line."""

    is_new: bool = True  # the user has not had a whole turn yet
    turn: float = _FIRST_TURN
    used: float = 0.0  # seconds of this turn
    absent: float = 0.0  # seconds since the user last had a job


class Turns:
    """A line of users, in which the first get the workers.

    A new user goes ahead of all who have had a turn, so that a short job need not wait for long
    ones. A user whose turn is over goes to the end.
    """

    def __init__(self) -> None:
        self._line: dict[int, _Place] = {}

    def ordered(self, users: Collection[int]) -> list[int]:
        """Return these users in the order of the line."""
        if any(user not in self._line for user in users):
            places = self._line | {user: _Place() for user in users if user not in self._line}
            self._line = dict(sorted(places.items(), key=lambda item: not item[1].is_new))
        return [user for user in self._line if user in users]

    def advance(self, users: Collection[int], workers: int, seconds: float) -> None:
        """Record that these users have had jobs for some more seconds, and end the turns due."""
        for user in self.ordered(users)[:workers]:
            place = self._line[user]
            place.used += seconds
            if len(users) <= workers:
                place.is_new, place.turn, place.used = False, _FIRST_TURN, 0.0
            elif place.used >= place.turn:
                del self._line[user]
                self._line[user] = _Place(False, min(2 * place.turn, _LONGEST_TURN))
        for user, place in list(self._line.items()):
            place.absent = 0.0 if user in users else place.absent + seconds
            if place.absent > _MEMORY:
                del self._line[user]
