"""When the opening restarts give way to populations, and how long each population lasts."""

from eabc_opt.search import policy
from eabc_opt.support.stored import Stored


class Schedule(Stored, kind="adaptive.schedule"):
    """Times the restarts, and then CMA-ES and L-SHADE in turn, each pair with descents after it."""

    def __init__(self, budget: int, dim: int, local_search: bool) -> None:
        self.budget, self.dim = budget, dim
        descents = budget / policy.usual_descent(dim)
        self.populations_made = 0  # of L-SHADE
        self.cmaes_is_next = True
        self.began: int | None = None  # other searches may have spent some of the budget by then
        self.restarts_made = 0
        self.most_restarts = policy.FEWEST_RESTARTS + descents // 5 if local_search else 0
        self.opening, tail = (
            min(most, scale / descents**policy.POWER)
            for scale, most in (policy.OPENING, policy.TAIL)
        )
        self.tail, self.next_population = tail if local_search else 0.0, 0.0

    def note_launch(self, spent: int, is_restart: bool) -> None:
        self.began = spent if self.began is None else self.began
        if is_restart:
            self.restarts_made += 1

    def is_opening(self, spent: int) -> bool:
        has_populations = self.populations_made or not self.cmaes_is_next
        if has_populations or self.restarts_made >= self.most_restarts:
            return False
        began = spent if self.began is None else self.began
        share = self.opening if self.restarts_made >= policy.FEWEST_RESTARTS else policy.OPENING[1]
        return spent - began < share * (self.budget - began)

    def population_is_due(self, spent: int) -> bool:
        is_time = spent >= self.next_population and not self.is_opening(spent)
        return is_time and self.span(spent) > policy.POPULATION_SPAN[0] * self.dim

    def span(self, spent: int) -> int:
        """Return the evaluations for a population that begins now: an even part of what is left."""
        left = (self.budget - spent) / (1 + self.tail)
        return max(1, int(left / max(1, round(left / (policy.POPULATION_SPAN[1] * self.dim)))))

    def cmaes_sample(self, span: int) -> int:
        """Return the size of the next population's samples if that is CMA-ES, and else 0."""
        size = min(span // (policy.GENERATIONS * self.dim), policy.LARGEST_SAMPLE * self.dim)
        return max(size, 1) if self.cmaes_is_next else 0

    def note_population(self, evaluations: int, spent: int, is_lshade: bool) -> None:
        self.cmaes_is_next, self.next_population = is_lshade, spent
        if is_lshade:
            self.populations_made += 1
            self.next_population += self.tail * evaluations
