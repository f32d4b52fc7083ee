"""What the lanes of a cooperative job share, and what each of them has yet to hear."""

from __future__ import annotations

from dataclasses import dataclass

from scheduler.elite import Elite
from scheduler.returns import Returns
from workers.runtime.messages import Found, Rank
from workers.search.contract import News, Point

_CRUMB = 1e-6  # relative: within the accuracy of a polish
_MOST_OTHERS = 2  # in one bulletin: the best of them


@dataclass
class Heard:
    """What one worker knows."""

    best: Point | None = None
    arrivals: int = 0  # at the pool of good points


def is_behind(heard: Heard, best: Rank | None, tolerance: float) -> bool:
    """By enough to be told in the middle of a run. Less than that waits for its next."""
    if best is None or heard.best is None:
        return best is not None
    violation, cost = heard.best.rank(tolerance)
    return violation > best[0] or cost - best[1] > _CRUMB * abs(cost)


def news_for(
    heard: Heard, best: Found | None, elite: Elite[Point], returns: Returns
) -> News | None:
    """It then counts as heard."""
    point = best.point if best else None
    if point is heard.best and heard.arrivals == elite.arrivals:
        return None
    fresh = (member.item for member in elite.members if member.number > heard.arrivals)
    others = tuple(other for other in fresh if other is not point)[:_MOST_OTHERS]
    news = News(None if point is heard.best else point, others, returns.paid())
    heard.best, heard.arrivals = point, elite.arrivals
    return news if news.best or news.others else None
