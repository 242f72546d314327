"""When a portfolio without a budget has searched enough.

It has converged if several random starts reached the best value and a run of searches found nothing
better, and stalled after a much longer run. Both runs grow with the parameters, and are cut short
where searches are costly, or keep coming back to the best. All constants but those of `_is_settled`
were chosen by judgement: time against a missed optimum.
"""

import math

from kinetune.methods.auto.allocation import Allocation, resolution
from kinetune.methods.shared.protocol import Stop, StopReason
from kinetune.methods.shared.search import Search
from kinetune.problem.base import Order

# Operations to spend in vain before giving up, which take a laptop a few minutes. A value that has
# been found several times gets a tenth of them, and the whole search ten times as many.
_MOST_OPERATIONS = 3e9
_LEAST_PER_VALUE = 500  # what a tiny model's value counts as in that whole, for Python's part
_FEWEST_SEARCHES = 20
_TO_CONVERGE, _TO_STALL = (20, 10), (200, 40)  # a and b of the a + b n searches without a gain
# Replayed on 216 fits of 80 problems, some cut short, these ended none at a worse value than the
# longer rules. They do miss a slightly better optimum now and then; see docs/performance.md.
_RETURNS, _FEWEST_TO_SETTLE = 10, 16


def own_stop(
    allocation: Allocation, leading: float, search: Search, repeats: int, persistence: float
) -> Stop | None:
    """While a search that is still running, now at `leading`, has beaten all that ended, only the
    limit on all work applies.
    """
    if not search.unlimited:
        return None
    work = max(search.operations, _LEAST_PER_VALUE) * allocation.all_work
    if 10 * _MOST_OPERATIONS * persistence <= work < math.inf:
        message = "it has done all the work that a fit gets without --max-time or --max-evals"
        return Stop(StopReason.STALLED, message)
    if not allocation.ended or leading < allocation.best - resolution(search, allocation.best):
        return None
    n = search.space.size - (0 if search.inner is None else int(search.inner.sum()))
    affordable = math.inf
    if search.operations < math.inf:
        # One evaluation in nine has derivatives, and those cost about 0.3 n values.
        each = search.operations * (1 + n / 30) * search.spent / allocation.ended
        affordable = _MOST_OPERATIONS / each
    in_vain = allocation.ended - allocation.gained_at
    idle, since = in_vain / persistence, f"the last {in_vain:,} local searches found nothing better"
    short, long = (a + b * n for a, b in (_TO_CONVERGE, _TO_STALL))
    is_settled = _is_settled(allocation, search, repeats, persistence)
    if allocation.hits >= repeats and (
        is_settled or idle >= max(min(short, affordable / 10), _FEWEST_SEARCHES)
    ):
        message = f"the best value was reached from {allocation.hits} random starts, and {since}"
        return Stop(StopReason.CONVERGED, message)
    if is_settled:
        return Stop(
            StopReason.STALLED, f"{allocation.returns} searches ended at the best, and {since}"
        )
    if idle >= max(min(long, affordable), 2 * _FEWEST_SEARCHES, 2 * allocation.gained_at):
        return Stop(StopReason.STALLED, since)
    return None


def _is_settled(allocation: Allocation, search: Search, repeats: int, persistence: float) -> bool:
    """Whether so many searches have ended at the best that its surroundings are exhausted.

    The fewer of them came from random starts, the more it takes. This holds for fits of models; a
    rugged function can draw searches back to a poor optimum for long.
    """
    idle = (allocation.ended - allocation.gained_at) / persistence
    return (
        search.order is Order.GAUSS_NEWTON
        and allocation.returns * (1 + allocation.hits) >= _RETURNS * (1 + repeats) * persistence
        and idle >= max(_FEWEST_TO_SETTLE, allocation.gained_at)
    )
