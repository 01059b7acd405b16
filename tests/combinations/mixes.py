"""Seeded mixes of every feature, on one small model whose true answers are plain Python.

Each limit is stated twice: as text for the product, and as a function for the oracle. A new
feature joins by adding a field to `Mix`, a draw in `drawn`, and its keywords in `Mix.keywords`.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field

from eabc_opt import Choice, Integer, Real

PLACES = [0.0, 0.25, 0.5, 0.75, 1.0]
PRICES = {"steel": 0.0, "brass": 0.4, "oak": 0.9}
MEASURED = [1.5 * t + 1.2 * t * t for t in PLACES]
NOISE = 0.02
SCATTER, WANTED_RATE = 0.03, 0.95
HEAVIEST = "hot"  # the label of the last case


def simulate(p, edit=None):
    """The model. An `edit` is an output and a load: under that load, the output grows by half."""
    a, b, load = p["a"], p["b"], p.get("load", 1.0)
    if p.get("fragile") and a > 3.4:
        return {"cost": float("nan")}
    outputs = {
        "cost": a * a + 2 * b + PRICES[p.get("stock", "steel")] + 0.1 * load + p.get("ribs", 0),
        "sag": 2 * load / (a + b),
        "stress_1": load / (a + 0.2 * p.get("ribs", 0)),
        "stress_2": 0.8 * load / (b + 0.1),
        "grip": a + 2 * b,
        "spare": a - b + 7 * load,
        "line": [a * t + b * t * t for t in PLACES],
    }
    if edit and edit[1] in (None, load):
        outputs[edit[0]] *= 1.5
    return outputs


def stresses(p, out):
    """All that the wildcard stands for, which may include a variable."""
    return [value for name, value in (p | out).items() if name.startswith("stress_")]


@dataclass(frozen=True)
class Limit:
    """`room` takes the inputs and the outputs, and is negative where the limit is missed."""

    text: str
    room: Callable
    define: dict = field(default_factory=dict)
    is_known: bool = False
    only_in: str | None = None
    word: str | None = None  # an output that it needs, for a user to misspell


PLAIN = [
    Limit("sag <= 0.9", lambda p, out: 0.9 - out["sag"], word="sag"),
    Limit("grip >= 2.5", lambda p, out: out["grip"] - 2.5, word="grip"),
    Limit("stress_1 <= 2*stress_2", lambda p, out: 2 * out["stress_2"] - out["stress_1"]),
]
FORMULAS = [
    Limit(
        "ratio <= 0.3",
        lambda p, out: 0.3 - out["stress_1"] / out["grip"],
        {"ratio": "stress_1 / grip"},
        word="grip",
    ),
    Limit(
        "scaled <= 2",
        lambda p, out: 2 - out["sag"] * 1.5 * p.get("load", 1.0),
        {"scaled": "sag * safety * load", "safety": 1.5, "load": 1.0},
        word="sag",
    ),
]
WILDCARDS = [
    Limit("stress_* <= 1.4", lambda p, out: 1.4 - max(stresses(p, out)), word="stress"),
    Limit(
        "total <= 2.2",
        lambda p, out: 2.2 - sum(stresses(p, out)),
        {"total": "sum(`stress_*`)"},
    ),
    Limit(
        "least >= 1.1",
        lambda p, out: sum(stresses(p, out)) - 1.1,
        {"least": "sum(`stress_*`)"},
    ),
]
KNOWN = [
    Limit("a + b <= 5", lambda p, out: 5 - p["a"] - p["b"], is_known=True),
    Limit("area <= 4", lambda p, out: 4 - p["a"] * p["b"], {"area": "a*b"}, is_known=True),
    Limit("floor[*] <= b", lambda p, out: p["b"] - 0.7, {"floor": [0.5, 0.7]}, is_known=True),
]
CURVES = [
    Limit("line[*] <= 5", lambda p, out: 5 - max(out["line"]), word="line"),
    Limit(
        "peak >= 2",
        lambda p, out: max(map(abs, out["line"])) - 2,
        {"peak": "max(abs(line))"},
        word="line",
    ),
]
IN_ONE_CASE = [
    Limit("sag <= 0.8 @ hot", lambda p, out: 0.8 - out["sag"], only_in=HEAVIEST, word="sag"),
    Limit(
        "stress_* <= 1.2 @ hot",
        lambda p, out: 1.2 - max(stresses(p, out)),
        only_in=HEAVIEST,
        word="stress",
    ),
]
TIGHTER = Limit("grip >= 4", lambda p, out: out["grip"] - 4)
NEXT_STEPS = ("break", "extend", "tighten", "add_case", "edit", "misspell", "export", "ask_tell")


@dataclass(frozen=True)
class Mix:
    seed: int
    limits: tuple[Limit, ...]
    goal: str  # "cost", "front" or "fit"
    loads: dict[str, float]  # by the label of each case
    combine: str
    extras: tuple[str, ...]  # further variables
    step: float | None
    has_start: bool
    is_noisy: bool
    is_fragile: bool  # the model fails in a part of the box
    has_prior: bool
    has_imports: bool
    is_job: bool
    method: str
    batch_size: int
    next_step: str
    explore: int
    has_patience: bool
    is_built: bool = False  # it has tolerances, as a later stage of its study
    loss: str = "squares"

    def __str__(self):
        limits = [limit.text for limit in self.limits]
        shown = {name: value for name, value in vars(self).items() if value} | {"limits": limits}
        return ", ".join(f"{name}={value}" for name, value in shown.items())

    @property
    def n_cases(self):
        return len(self.loads) or 1

    @property
    def budget(self):
        return (40 if self.is_noisy else 14) * min(self.n_cases, 4) + 1

    @property
    def objectives(self):
        return {"cost": ["cost"], "front": ["cost", "grip"], "fit": ["misfit"]}[self.goal]

    @property
    def bounds(self):
        extras = {"ribs": Integer(0, 3), "stock": Choice(list(PRICES)), "stress_pad": (0.0, 0.3)}
        found = {"a": Real(0.2, 4, step=self.step), "b": Real(0.2, 4)}
        return found | {name: extras[name] for name in self.extras}

    def design(self, a, b):
        """A whole design, with the further variables at fixed values."""
        extras = {"ribs": 1, "stock": "brass", "stress_pad": 0.125}
        return {"a": a, "b": b} | {name: extras[name] for name in self.extras}

    def inputs(self, design):
        """What the model gets for a design, by the label of each case."""
        return {k: design | {"load": load} for k, load in self.loads.items()} or {None: design}

    def keywords(self):
        """The goal, as `Problem` takes it."""
        found = {
            "objective": self.objectives,
            "subject_to": [limit.text for limit in self.limits],
            "define": {name: own for limit in self.limits for name, own in limit.define.items()},
            "maximize": ["grip"] if self.goal == "front" else [],
            "noisy": self.is_noisy,
        }
        if self.goal == "fit":
            found["measured"] = {"line": MEASURED}
        if self.loss != "squares":
            found |= {"loss": self.loss, "sigma": NOISE}
        if self.is_built:
            found["tolerances"] = {name: {"sigma": SCATTER} for name in "ab"}
            found["subject_to"].append(f"pass_rate >= {WANTED_RATE}")
        if self.loads:
            found["cases"] = {label: {"load": load} for label, load in self.loads.items()}
            found["combine"] = self.combine
        if self.has_start:
            found["x0"] = self.design(2.0, 1.5)
        return found


def drawn(seed):
    rng = random.Random(seed)

    def happens(chance):
        return rng.random() < chance

    n_cases = rng.choice([0, 0, 0, 2, 3, 7])
    labels = [*(f"case{k}" for k in range(n_cases - 1)), HEAVIEST][:n_cases]
    kinds = [PLAIN, FORMULAS, WILDCARDS, KNOWN, CURVES, *([IN_ONE_CASE] if n_cases else [])]
    return Mix(
        seed=seed,
        limits=tuple(rng.choice(kind) for kind in kinds if happens(0.5)) or (PLAIN[0],),
        goal=rng.choice(["cost", "cost", "cost", "front", "front", "fit"]),
        loads={label: 1 + 0.0625 * k for k, label in enumerate(labels)},
        combine=rng.choice(["worst", "worst", "mean"]),
        extras=tuple(name for name in ("ribs", "stock", "stress_pad") if happens(0.25)),
        step=0.1 if happens(0.2) else None,
        has_start=happens(0.3),
        is_noisy=happens(0.2),
        is_fragile=happens(0.2),
        has_prior=happens(0.15),
        has_imports=happens(0.15),
        is_job=happens(0.12),
        method=rng.choice(["adaptive"] * 7 + ["eabc"]),
        batch_size=rng.choice([1, 1, 1, 3]),
        next_step=rng.choice(NEXT_STEPS),
        explore=(0, 0, 3)[seed % 3],
        has_patience=seed % 5 == 1,
    )
