"""The size of the pool: a fixed number of workers, or a range within which it follows demand."""

from __future__ import annotations

from collections.abc import Iterable

from service.config import Config
from service.storage.store import Store
from workers.pool.base import Pool
from workers.processors import processors

_MOST_ON_A_CLUSTER = 1024  # workers
_MOST_BY_PROCESSOR = 4  # workers, without a cluster
_FIRST_STEP = 2  # workers


class Scaler:
    """Sets the pool's number of workers, and stores an administrator's choice for the next start.

    On demand, the pool doubles at each tick for as long as the tasks want more, so that a short job
    does not make an autoscaler rent the whole range.
    """

    def __init__(self, config: Config, store: Store, pool: Pool) -> None:
        self._config, self._store, self._pool = config, store, pool
        usual = _MOST_ON_A_CLUSTER if config.ray_address else _MOST_BY_PROCESSOR * processors()
        self.limit = config.max_workers or max(usual, pool.count)
        self.range: tuple[int, int] | None = None
        self._surplus_seconds = 0.0  # for how long the pool has been larger than the demand
        # The flag --workers, as it is stored beside a later choice.
        most = config.most_workers
        self._flag = config.workers if most is None else [config.workers, most]
        if most is not None:
            self.range = pool.count, min(most, self.limit)

    def resume(self) -> None:
        """Apply the stored choice, unless the flag --workers has changed since it was made."""
        if (stored := self._store.setting("workers")) and stored["flag"] == self._flag:
            self._apply(min(stored["count"], self.limit), stored.get("most"))
        elif stored:
            with self._store.transaction():
                self._store.set_setting("workers", None)

    def choose(self, count: int, most: int | None = None) -> None:
        """Keep `count` workers or, on demand, from `count` to `most`."""
        with self._store.transaction():
            self._store.set_setting("workers", {"count": count, "most": most, "flag": self._flag})
        self._apply(count, most)

    def _apply(self, count: int, most: int | None) -> None:
        self.range = None if most is None else (count, min(most, self.limit))
        least, most = self.range or (count, count)
        self._pool.scale(min(max(self._pool.count, least), most))

    @property
    def usual_size(self) -> int:
        """Return the workers that one job can use when it is alone, whatever the pool has now."""
        if self.range is None:
            return self._pool.count
        least, most = self.range
        return most if self._config.ray_address else min(max(least, processors()), most)

    def follow(self, wanted: Iterable[int | None], seconds: float = 0.0) -> None:
        """Adapt the pool to the workers that each task wants, which is None for any number.

        `seconds` have passed since the last tick. Between ticks, only the first step is taken.
        """
        if self.range is None:
            return
        pool, demand = self._pool, self._demand(wanted, *self.range)
        self._surplus_seconds = self._surplus_seconds + seconds if demand < pool.count else 0.0
        if demand > pool.count:
            count = min(demand, max(pool.count * (2 if seconds else 1), _FIRST_STEP))
        elif self._surplus_seconds >= self._config.idle_timeout:
            count = demand
        elif self._config.ray_address:  # a worker that has no machine yet would have one rented
            count = max(demand, sum(each.state != "pending" for each in pool.handles.values()))
        else:
            return
        if count != pool.count:
            pool.scale(count)

    def _demand(self, wanted: Iterable[int | None], least: int, most: int) -> int:
        total = 0
        for count in wanted:
            total += count or 1
            least = least if count else max(least, self.usual_size)
            if total >= most:
                return most
        return max(total, least)
