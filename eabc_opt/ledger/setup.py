"""What is chosen when a run begins. Together with the answers, it decides every point."""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Ints

EVALS_PER_VARIABLE = 20_000  # the default budget, which is the competition's
NOISY_EVALS_PER_VARIABLE = 150  # in each case: enough to find an answer and to confirm it
LARGEST_SEED = 2**31 - 2  # any simulator's generator takes 1 up to this

# The last word of a random stream's seed, so that no two purposes share one.
SEARCH_STREAM, FILLER_STREAM, SIMULATOR_STREAM, EXPLORING_STREAM = 0, 1, 2, 3


@dataclass(frozen=True)
class Setup:
    """Holds what is fixed for a run: the method, its settings, the seed and the batch size."""

    method: str
    settings: dict[str, Any]
    seed: int
    batch_size: int

    @classmethod
    def of(cls, parameters: dict[str, Any], n_workers: int) -> "Setup":
        """Return the setup for an optimizer's parameters, with a seed drawn if there is none."""
        settings = dict(parameters)
        method, seed = settings.pop("method"), settings.pop("seed", secrets.randbits(32))
        batch_size = settings.pop("batch_size", n_workers)
        return cls(method, settings, seed, batch_size)

    def rng(self, stage: int, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stage, stream])

    def simulator_seeds(self, ids: Ints) -> list[int]:
        """Return a seed for each evaluation, unrelated to its neighbours'. Ids may be negative."""
        streams = ([self.seed, i % 2**32, SIMULATOR_STREAM] for i in ids.tolist())
        words = (np.random.SeedSequence(stream).generate_state(1).item() for stream in streams)
        return [1 + word % LARGEST_SEED for word in words]
