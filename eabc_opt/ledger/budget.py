"""The budget of a run, and the counts of what has been spent."""

from dataclasses import dataclass

from eabc_opt.support.stored import Stored


@dataclass
class Budget(Stored, kind="ledger.budget"):
    """Counts simulations. Each is first issued, then answered, and then settled."""

    total: int
    issued: int = 0  # charged to the budget
    nfev: int = 0  # answered
    settled: int = 0  # entered in the history
    n_failed: int = 0
    n_observed: int = 0  # imported, and so not charged
    n_retries: int = 0  # repeated attempts and checks of the simulator, likewise
    n_legal: int | None = None  # the number of legal points, if the space is finite

    @property
    def left(self) -> int:
        return self.total - self.issued

    @property
    def n_evaluated(self) -> int:
        return self.nfev + self.n_observed

    @property
    def has_success(self) -> bool:
        """Whether any of the run's own simulations has worked."""
        return self.nfev > self.n_failed

    def resize(self, total: int) -> None:
        self.total = total

    def charge(self, count: int) -> None:
        self.issued += count

    def refund(self, count: int) -> None:
        """Give back points that are withdrawn before they were simulated."""
        self.issued -= count

    def count_answers(self, count: int, n_failed: int) -> None:
        self.nfev += count
        self.n_failed += n_failed

    def count_settled(self, count: int) -> None:
        self.settled += count

    def count_imports(self, count: int) -> None:
        self.n_observed += count

    def count_retries(self, count: int) -> None:
        self.n_retries += count

    def note_legal(self, count: int) -> None:
        self.n_legal = count

    def rescored(self, total: int, n_out: int) -> "Budget":
        """Return the budget for another goal, under which no answer is settled yet."""
        counts = {"n_observed": self.n_observed, "n_retries": self.n_retries}
        return Budget(total, self.nfev + n_out, self.nfev, **counts)

    def finish_rescoring(self, n_failed: int) -> None:
        """Take the failures among the stored answers. Those that were not stored had failed too."""
        self.n_failed, self.settled = n_failed + self.nfev - self.settled, self.nfev

    def restored(self) -> "Budget":
        """Return the whole budget again. What was spent counts as retries."""
        return Budget(self.total, n_observed=self.n_observed, n_retries=self.n_retries + self.nfev)
