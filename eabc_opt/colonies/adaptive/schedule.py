"""When the scouts hand over to the employed bees, and how long each swarm lasts."""

from eabc_opt.stored import Stored

SCOUT_SCALE = 2.4
TAIL_SCALE = 1.6
POWER = 0.7
MOST_SCOUTING = 0.55
MOST_TAIL = 0.25
FEWEST_SCOUTS = 8
LEAST_SPAN = 100  # evaluations per variable, below which a swarm is not worth starting
TWO_SWARMS = 40


def usual_descent(dim: int) -> int:
    """The evaluations that a descent of middling difficulty takes: the schedule's unit."""
    return (30 + 4 * dim) * (dim + 2)


class Schedule(Stored):
    """Scouts, then one or more swarms, each followed by a tail of descents.

    The descents' shares fall as the budget grows. Scouts that finish early, and swarms that
    collapse, leave their share to whoever comes next.
    """

    def __init__(self, budget: int, dim: int, local_search: bool) -> None:
        descents = budget / usual_descent(dim)
        self.budget, self.least_span = budget, LEAST_SPAN * dim * local_search
        self.swarms_left = 1 if descents < TWO_SWARMS else 2
        self.swarms_made = 0
        self.scouts_left = FEWEST_SCOUTS + descents // 10
        self.next_swarm = budget * min(MOST_SCOUTING, SCOUT_SCALE / descents**POWER) * local_search
        self.tail = budget * min(MOST_TAIL, TAIL_SCALE / descents**POWER) * local_search

    def is_scouting(self, spent: int) -> bool:
        return self.swarms_made == 0 and self.scouts_left > 0 and spent < self.next_swarm

    def swarm_is_due(self, spent: int) -> bool:
        is_time = spent >= self.next_swarm if self.swarms_made else not self.is_scouting(spent)
        return is_time and self.swarms_left > 0 and self._span(spent) > self.least_span

    def begin_swarm(self, spent: int) -> int:
        """Returns its span."""
        span, tail = self._span(spent), self.tail / max(1, self.swarms_left)
        self.next_swarm = spent + span + tail
        self.tail -= tail
        self.swarms_left -= 1
        self.swarms_made += 1
        return span

    def _span(self, spent: int) -> int:
        return max(1, int((self.budget - spent - self.tail) / max(1, self.swarms_left)))
