"""When the scouts hand over to the employed bees, and how long each swarm lasts."""

from eabc_opt.support.stored import Stored

# With a budget of n usual descents, scouts get the share SCOUT_SCALE / n ** POWER, and so on.
SCOUT_SCALE = 2.6
TAIL_SCALE = 2.2
POWER = 0.7
MOST_SCOUTING = 0.55  # of the budget, so that hops get their turn
MOST_TAIL = 0.5  # descents after a swarm, per evaluation of the swarm
FEWEST_SCOUTS = 8  # enough for each kind of scout to have been tried
LEAST_SPAN = 100  # evaluations per variable, below which a swarm is not worth starting
LONGEST_SPAN = 9000  # likewise; beyond it, two swarms find more than one
# A covariance search sees through ripples by the size of its samples. Both are per variable.
GENERATIONS = 15  # that its span would pay for; it needs about half, and leaves the rest
LARGEST_SAMPLE = 20


def usual_descent(dim: int) -> int:
    """The evaluations that a descent of middling difficulty takes: the schedule's unit."""
    return (30 + 4 * dim) * (dim + 2)


def affords_restarts(left: int, dim: int) -> bool:
    """Whether `left` evaluations pay for a descent elsewhere, and one from the best point."""
    return left >= 2 * usual_descent(dim)


class Schedule(Stored, kind="adaptive.schedule"):
    """Scouts, then swarms, each followed by a tail of descents.

    The descents' shares fall as the budget grows.
    """

    def __init__(self, budget: int, dim: int, local_search: bool) -> None:
        self.budget, self.dim = budget, dim
        descents = budget / usual_descent(dim)
        self.swarms_made = 0  # of L-SHADE
        self.covariance_is_next = True
        self.began: int | None = None  # other searches may have spent some of the budget by then
        self.scouts_made, self.most_scouts = 0, (FEWEST_SCOUTS + descents // 5) * local_search
        self.scouting = min(MOST_SCOUTING, SCOUT_SCALE / descents**POWER)
        self.next_swarm = 0.0
        self.tail = min(MOST_TAIL, TAIL_SCALE / descents**POWER) * local_search

    def note_launch(self, spent: int) -> None:
        if self.began is None:
            self.began = spent

    def is_scouting(self, spent: int) -> bool:
        if self.swarms_made or not self.covariance_is_next or self.scouts_made >= self.most_scouts:
            return False
        began = spent if self.began is None else self.began
        share = self.scouting if self.scouts_made >= FEWEST_SCOUTS else MOST_SCOUTING
        return spent - began < share * (self.budget - began)

    def swarm_is_due(self, spent: int) -> bool:
        is_time = spent >= self.next_swarm and not self.is_scouting(spent)
        return is_time and self.span(spent) > LEAST_SPAN * self.dim

    def span(self, spent: int) -> int:
        """Of a swarm that begins now: an even part of what is left."""
        left = (self.budget - spent) / (1 + self.tail)
        return max(1, int(left / max(1, round(left / (LONGEST_SPAN * self.dim)))))

    def covariance_sample(self, span: int) -> int:
        """The size of the next swarm's samples if it is a covariance search, and else 0."""
        size = min(span // (GENERATIONS * self.dim), LARGEST_SAMPLE * self.dim)
        return max(size, 1) * self.covariance_is_next

    def note_swarm(self, evaluations: int, spent: int, is_lshade: bool) -> None:
        self.swarms_made += is_lshade
        self.covariance_is_next = is_lshade
        self.next_swarm = spent + self.tail * evaluations * is_lshade
