"""The two ways in which a user runs a mix: as a Python function, and as a job file."""

import inspect
import json
import sys
import zlib
from functools import partial
from pathlib import Path

import numpy as np

from eabc_opt import Problem, minimize
from eabc_opt.simulator import load_job
from tests.combinations import mixes
from tests.combinations.mixes import MEASURED, NOISE, PLACES, PRICES, simulate


class FunctionDoor:
    """`calls` has the inputs of every simulation. The call number `breaks_at` is interrupted."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.study = folder, folder / "job.eabc"
        self.calls, self.edit, self.breaks_at = [], None, None

    def outputs(self, mix, p):
        if len(self.calls) == self.breaks_at:
            self.breaks_at = None
            raise KeyboardInterrupt
        self.calls.append(dict(p))
        return noisy_outputs(mix, p, self.edit, self.calls.count(p))

    def problem(self, mix, misspelt=None):
        keywords = with_misspelling(mix.keywords(), misspelt)
        return Problem(partial(self.outputs, mix), mix.bounds, **keywords)

    def run(self, mix, budget, misspelt=None):
        options = {"checkpoint": self.study, "method": mix.method, "batch_size": mix.batch_size}
        options["explore"] = mix.explore
        options |= {"prior": table_of(mix, PRIOR_DESIGNS)} if mix.has_prior else {}
        return minimize(
            self.problem(mix, misspelt), max_evals=budget, random_state=mix.seed, **options
        )


class JobDoor(FunctionDoor):
    """The model is a script, and its edits lie in a file beside it."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.study, self.edit = folder, folder / "job.eabc", None
        (folder / "calls.jsonl").touch()

    @property
    def calls(self):
        return [*map(json.loads, (self.folder / "calls.jsonl").read_text().splitlines())]

    def problem(self, mix, misspelt=None):
        keywords = with_misspelling(mix.keywords(), misspelt)
        markers = [*mix.bounds, *(["load"] if mix.loads else [])]
        inputs = ", ".join(f"{name!r}: {marker(name)}" for name in markers)
        script = SCRIPT.format(
            model=f"{PLACES = }\n{PRICES = }\n{inspect.getsource(mixes.simulate)}",
            inputs=f"{{ {inputs} }}",
            log=str(self.folder / "calls.jsonl"),
            is_fragile=mix.is_fragile,
            noise=NOISE * mix.is_noisy,
        )
        (self.folder / "model.py").write_text(script)
        (self.folder / "edit.json").write_text(json.dumps(self.edit))
        (self.folder / "line.csv").write_text("\n".join(map(str, ["line", *MEASURED])))
        (self.folder / "job.toml").write_text(job_text(mix, keywords))
        return load_job(self.folder / "job.toml").problem

    def kept_inputs(self):
        """The inputs in the decks that are kept as the answer's."""
        decks = Path(f"{self.study}.runs", "best").rglob("inputs.json")
        return [json.loads(deck.read_text()) for deck in decks]


SCRIPT = """import json, random
{model}
p = {inputs}
log = open({log!r}, "a+")
print(json.dumps(p), file=log)
random.seed(log.tell())
open("inputs.json", "w").write(json.dumps(p))
outputs = simulate(p | dict(fragile={is_fragile}), json.load(open("edit.json")))
if "sag" not in outputs:
    raise SystemExit(1)
for name in ("cost", "sag"):
    outputs[name] += random.gauss(0, {noise})
print(json.dumps(outputs))
"""
PRIOR_DESIGNS = [(a, b) for a in (1.0, 2.0, 2.5) for b in (0.75, 1.25)]
IMPORTED_DESIGNS = [(1.5, 1.25), (1.0, 2.0), (2.5, 1.5)]


def noisy_outputs(mix, p, edit, repeat):
    """The noise depends only on the inputs and the repeat, so that a broken run can be compared."""
    outputs = simulate(p | {"fragile": mix.is_fragile}, edit)
    if mix.is_noisy and "sag" in outputs:
        rng = np.random.default_rng([zlib.crc32(repr(sorted(p.items())).encode()), repeat])
        for name in ("cost", "sag"):
            outputs[name] += NOISE * rng.standard_normal()
    return outputs


def table_of(mix, designs):
    """Rows with a column for each variable and output, and for each entry of the curve."""
    rows = []
    for a, b in designs:
        for label, inputs in mix.inputs(mix.design(a, b)).items():
            outputs = simulate(inputs)
            outputs |= {f"line[{k}]": value for k, value in enumerate(outputs.pop("line"))}
            rows.append(mix.design(a, b) | outputs | ({"case": label} if label else {}))
    return rows


def with_misspelling(keywords, word):
    """The last letter of `word` is doubled, wherever a limit or a formula has it."""
    if word is None:
        return keywords

    def misspelt(text):
        return text.replace(word, word + word[-1]) if isinstance(text, str) else text

    return keywords | {
        "subject_to": [*map(misspelt, keywords["subject_to"])],
        "define": {name: misspelt(text) for name, text in keywords["define"].items()},
    }


def marker(name):
    return '"{{stock}}"' if name == "stock" else f"{{{{{name}}}}}"


def job_text(mix, keywords):
    def value(given):
        if isinstance(given, dict):
            return "{ " + ", ".join(f"{key} = {value(own)}" for key, own in given.items()) + " }"
        return json.dumps(given)

    variables = {
        "a": {"low": 0.2, "high": 4} | ({"step": mix.step} if mix.step else {}),
        "b": {"low": 0.2, "high": 4},
        "ribs": {"low": 0, "high": 3, "integer": True},
        "stock": {"choices": list(PRICES)},
        "stress_pad": {"low": 0, "high": 0.3},
    }
    starts = {name: {"start": start} for name, start in keywords.get("x0", {}).items()}
    keys = {
        "minimize": mix.objectives[0],
        "maximize": keywords["maximize"],
        **{key: keywords.get(key) for key in ("subject_to", "define", "cases", "combine")},
        "measured": {"line": {"file": "line.csv"}} if mix.goal == "fit" else None,
        "variables": {name: variables[name] | starts.get(name, {}) for name in mix.bounds},
        "simulator": {
            "command": [sys.executable, "-S", "-E", "model.py"],
            "templates": ["model.py"],
            "files": ["edit.json"],
            "noisy": mix.is_noisy,
        },
        "search": {"max_evals": mix.budget},
    }
    return "\n".join(f"{key} = {value(given)}" for key, given in keys.items() if given)
