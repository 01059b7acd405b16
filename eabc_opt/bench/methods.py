"""The solvers of a comparison, from names such as ``eabc,n_sources=50`` or ``pymoo:DE``."""

import importlib
import inspect
import json
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eabc_opt import __version__
from eabc_opt.bench import model_peers, peers
from eabc_opt.bench.folder import digest
from eabc_opt.problem.problem import Problem
from eabc_opt.problems.suites import optional_package
from eabc_opt.search import methods
from eabc_opt.search.methods import SEARCHES, is_published
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError

OURS = "eabc-opt"
PYMOO_NAMES = ("DE", "GA", "ISRES", "SRES", "PSO")
PYMOO_FRONTS = {"NSGA2": "nsga2", "SMSEMOA": "sms"}  # with their modules


@dataclass(frozen=True)
class Peer:
    solve: Callable[..., None]  # of the problem, the seed, the budget and its parameters
    packages: dict[str, str]  # the module to import, by the name that pip knows
    parameters: tuple[str, ...] = ()


SCIPY = {"scipy": "scipy.optimize"}
PEERS = {
    "scipy:de": Peer(
        peers.scipy_de,
        SCIPY,
        ("strategy", "popsize", "mutation", "recombination", "tol", "atol", "init"),
    ),
    "scipy:slsqp": Peer(peers.scipy_slsqp, SCIPY, ("maxiter", "ftol")),
    "cma": Peer(peers.cma_solver, {"cma": "cma"}, ("sigma0",)),
    "scipy:slsqp-scaled": Peer(model_peers.scaled_slsqp, SCIPY),
    "scipy:cobyla": Peer(model_peers.scipy_cobyla, SCIPY, ("radius",)),
    "scipy:cobyqa": Peer(model_peers.scipy_cobyqa, SCIPY, ("radius",)),
    "nlopt:cobyla": Peer(model_peers.nlopt_cobyla, {"nlopt": "nlopt"}, ("radius",)),
    "nomad": Peer(model_peers.nomad, {"PyNomadBBO": "PyNomad"}),
    "optuna:gp": Peer(
        model_peers.optuna_gp, {"optuna": "optuna", "torch": "torch"}, ("n_startup_trials",)
    ),
}
NAMES = [*SEARCHES, *(f"pymoo:{name}" for name in (*PYMOO_NAMES, *PYMOO_FRONTS)), *PEERS]
FOR_FRONTS = ["adaptive", *(f"pymoo:{name}" for name in PYMOO_FRONTS), "optuna:gp"]
SET_BY_THE_BENCH = ("max_evals", "random_state", "seed", "termination")


@dataclass
class Method:
    """A solver with its parameters. `factory` returns a user's pymoo algorithm."""

    name: str
    parameters: dict[str, Any] = field(default_factory=dict)
    factory: Callable[..., Any] | None = None
    alias: str = ""

    @classmethod
    def parse(cls, text: str) -> "Method":
        name, *settings = split_outside_brackets(text)
        name = {known.lower(): known for known in NAMES}.get(name.lower(), name)
        parameters = {}
        for setting in settings:
            key, equals, value = setting.partition("=")
            if not equals:
                raise InputError(
                    f"{setting!r} in the method {text!r} is not key=value. Give one method at a "
                    "time, as in eabc,n_sources=50."
                )
            parameters[key.strip()] = parse_value(value)
        return cls(name, parameters, None if name in NAMES else _import_factory(name))

    @classmethod
    def labelled(cls, label: str, given: Any) -> "Method":
        if callable(given):
            return cls("a factory", {}, given, label)
        if not isinstance(given, str):
            raise InputError(
                f"The method {label!r} must be a name such as 'eabc,n_sources=50', or a function "
                f"that returns a pymoo algorithm, but is {given!r}."
            )
        return replace(cls.parse(given), alias=label)

    @property
    def label(self) -> str:
        return self.alias or self.description

    @property
    def description(self) -> str:
        shown = {k: v if isinstance(v, str) else json.dumps(v) for k, v in self.parameters.items()}
        return ",".join([self.name, *(f"{key}={shown[key]}" for key in sorted(shown))])

    def fingerprint(self) -> str:
        """Runs under one label may be pooled only while this stays the same."""
        return f"{self.description} from {self._origin()}"

    def _origin(self) -> str:
        if self.factory is not None:
            try:
                source = inspect.getsource(inspect.getmodule(self.factory) or self.factory)
            except (OSError, TypeError):
                return "a factory without source"
            return f"source {digest(source)}"
        if self.name in SEARCHES:
            source = "" if is_published(self.name) else f", source {_search_digest()}"
            return f"{OURS} {__version__}{source}"
        package = next(iter(PEERS[self.name].packages)) if self.name in PEERS else "pymoo"
        return f"{package} {version(package)}"

    def is_earlier_self(self, fingerprint: str) -> bool:
        """Whether that is this colony with these parameters, but from other source code."""
        ours = f"{self.description} from {OURS} "
        return fingerprint.startswith(ours) and not self.made(fingerprint)

    def made(self, fingerprint: str) -> bool:
        """A published colony is the same in every release."""
        if self.name in SEARCHES and is_published(self.name):
            return fingerprint.startswith(f"{self.description} from {OURS} ")
        return fingerprint == self.fingerprint()

    def check(self) -> None:
        """Refuse unknown parameters before anything runs; several peers would ignore them."""
        for key in self.parameters.keys() & set(SET_BY_THE_BENCH):
            raise InputError(
                f"{self.label}: {key} is set for all methods, by --max-evals or --seed."
            )
        valid = self._parameter_names()
        for key in self.parameters:
            if valid is not None and key not in valid:
                raise InputError(f"{self.name} has no parameter {key!r}. {suggestion(key, valid)}")
        self.load()

    def require_fit(self, problem: str, n_objectives: int) -> None:
        if n_objectives > 1 and self.factory is None and self.name not in FOR_FRONTS:
            raise InputError(
                f"{self.name} takes one objective, but {problem} has {n_objectives}. Use "
                f"{', '.join(FOR_FRONTS)}, or your own module:factory."
            )

    def load(self) -> None:
        """Import the solver, so that no run is timed with that."""
        if self.name in SEARCHES:
            self._optimizer()
        elif self.name in PEERS:
            for package, module in PEERS[self.name].packages.items():
                optional_package(module, package, f"The method {self.name}")
        else:
            importlib.import_module("eabc_opt.adapters.pymoo")
            _ = self.factory or self._pymoo_class()

    def solve(self, problem: Problem, seed: int, budget: int) -> None:
        if self.name in SEARCHES:
            self._optimizer().set_params(max_evals=budget, random_state=seed).minimize(problem)
        elif self.name in PEERS:
            PEERS[self.name].solve(problem, seed, budget, **self.parameters)
        else:
            make = partial(self.factory or self._pymoo_class(), **self.parameters)
            peers.pymoo_solver(make, problem, seed, budget)

    def _optimizer(self) -> Any:
        from eabc_opt.estimators.optimizers import optimizer_for

        return optimizer_for(self.name, self.parameters)

    def _pymoo_class(self) -> Any:
        name = self.name.removeprefix("pymoo:")
        module = (
            f"moo.{PYMOO_FRONTS[name]}" if name in PYMOO_FRONTS else f"soo.nonconvex.{name.lower()}"
        )
        return getattr(importlib.import_module(f"pymoo.algorithms.{module}"), name)

    def _parameter_names(self) -> list[str] | None:
        """None where the solver checks them itself."""
        if self.name in SEARCHES or not self.parameters:
            return None
        if self.name in PEERS:
            options = importlib.import_module("cma").CMAOptions() if self.name == "cma" else []
            return [*PEERS[self.name].parameters, *options]
        if self.factory is not None:
            found = inspect.signature(self.factory).parameters
            return None if any(p.kind is p.VAR_KEYWORD for p in found.values()) else list(found)
        classes = self._pymoo_class().__mro__[:-1]
        names = [name for kind in classes for name in inspect.signature(kind.__init__).parameters]
        return names + (["F", "CR", "jitter", "n_diffs"] if self.name == "pymoo:DE" else [])


@cache
def _search_digest() -> str:
    """Of the code that chooses the adaptive colony's points."""
    root = Path(methods.__file__).parent.parent
    files = sorted(
        f for name in ("search", "models", "numerics") for f in (root / name).rglob("*.py")
    )
    return digest("".join(path.read_text("utf-8") for path in files))


def swept(methods: list[Method], sweeps: list[str]) -> list[Method]:
    """Each method, followed by its variants with one parameter changed at a time."""
    found = []
    for method in methods:
        found.append(method)
        for sweep in sweeps:
            key, equals, values = sweep.partition("=")
            if not equals or not values.strip():
                raise InputError(f"The sweep {sweep!r} must read like n_sources=25,50,100.")
            for value in split_outside_brackets(values):
                changed = {**method.parameters, key.strip(): parse_value(value)}
                alias = method.alias and f"{method.alias},{key.strip()}={value}"
                found.append(replace(method, parameters=changed, alias=alias))
    return found


def split_outside_brackets(text: str) -> list[str]:
    return [part.strip() for part in re.split(r",(?![^\[]*\])", text)]


def parse_value(text: str) -> Any:
    """A number, true, false, none or a list; anything else is text."""
    text = text.strip()
    try:
        return json.loads(text.lower().replace("none", "null"))
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text


def _import_factory(name: str) -> Callable[..., Any]:
    module_name, colon, attribute = name.partition(":")
    if not colon or module_name.lower() in ("pymoo", "scipy", "nlopt", "optuna"):
        raise InputError(
            f"Unknown method {name!r}. {suggestion(name, NAMES)} Your own is module:factory."
        )
    sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
        factory = getattr(module, attribute)
    except Exception as error:
        raise InputError(
            f"Cannot load the method {name!r}: {type(error).__name__}: {error}. It must name a "
            "module in this folder or on the path, and a function that returns a pymoo algorithm."
        ) from None
    finally:
        sys.path.pop(0)
    if not callable(factory):
        raise InputError(f"{name} is not callable. Name a function that returns a pymoo algorithm.")
    if Path(getattr(module, "__file__", None) or "/").parent == Path.cwd():
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)  # workers may not find it
    return factory
