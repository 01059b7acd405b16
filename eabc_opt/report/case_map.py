"""The answer's limits against its cases, as one picture of coloured tiles."""

from collections.abc import Mapping

import numpy as np

from eabc_opt.goal.joining import Joining
from eabc_opt.problem.margins import tightest
from eabc_opt.report.page import Section, Tile, Tiles
from eabc_opt.report.table_formats import shown, with_unit
from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.support.arrays import Floats

NAMED_CASES = 12  # besides the worst ones, while the rest are thin stripes
ALL_NAMED = 30
MOST_STRIPES = 250  # more cases share them
SHARES = (0.0, 0.01, 0.05, 0.2)  # of a limit's size, at which a margin's colour changes
LEGEND = ["missed", *(f"under {share:.0%}" for share in SHARES[1:]), "more"]


def case_section(run: Run, result: Result, by_case: Mapping[int, Floats]) -> Section | None:
    """`by_case` has the answer's values by the case's number."""
    spec, rules, goal = run.spec, run.rules, run.spec.goal
    if spec.cases is None or rules is None or not by_case:
        return None
    cases, values = np.array(list(by_case)), np.array(list(by_case.values()))
    joining = Joining(goal, rules, spec.combine)
    holds = (joining.applies[cases] & ~joining.is_summed)[:, 1:]
    room = np.where(holds, rules.margins(values), np.inf)[:, rules.n_further :]
    records = result.limits[: room.shape[1]]
    room = room * spec.scales(run.layout)[rules.n_further :] / [record.scale for record in records]
    matches: dict[str, list[int]] = {records[k].written: [] for k in tightest(records)}
    for k, record in enumerate(records):
        matches[record.written].append(k)
    matches = {text: own for text, own in matches.items() if (room[:, own] < np.inf).any()}
    fun = np.reshape(goal.as_given(run.layout, values)[0], (len(cases), -1))
    varies = np.flatnonzero(np.ptp(fun, axis=0) > 0 if matches else goal.signs)
    fun, signs = fun[:, varies], goal.signs[varies]
    # A column for each such objective and each written limit, in which less is worse.
    table = np.column_stack([-fun * signs, *(room[:, k].min(axis=1) for k in matches.values())])
    worst, count = table.argmin(axis=0).tolist(), len(varies)
    tightness = table[:, count:].min(axis=1) if matches else table[:, 0]
    order = np.argsort(tightness, kind="stable").tolist()
    named = {*worst, *order[: NAMED_CASES if len(order) > ALL_NAMED else None]}
    rest = [row for row in order if row not in named]
    stripes = np.array_split(np.array(rest), min(len(rest), MOST_STRIPES)) if rest else []

    def tile(row: int, j: int) -> Tile:
        if j < count:
            return Tile(shown(fun.item(row, j), 4), None, row == worst[j])
        if table[row, j] == np.inf:
            return Tile("")
        own = columns[j - count]
        record = records[own[room[row, own].argmin()]]
        text = f"{shown(table.item(row, j) * record.scale, 3)} {record.unit}".strip()
        return Tile(text, int(np.searchsorted(SHARES, table[row, j], "right")), row == worst[j])

    columns, rows = list(matches.values()), []
    for group in [*([row] for row in order if row in named), *(own.tolist() for own in stripes)]:
        label = spec.cases.labels[cases[group[0]]] + f" and {len(group) - 1} more" * (
            len(group) > 1
        )
        rows.append((label, [tile(group[k], j) for j, k in enumerate(table[group].argmin(axis=0))]))
    header = ["case", *(with_unit(goal.objectives[k], spec.unit_labels) for k in varies), *matches]
    text = (
        f"This design in its {len(cases):,} cases, the tightest first. Each limit has its margin, "
        "coloured by its share of the limit's size. A frame marks each column's worst."
    )
    return Section("Limits against cases", text, tiles=Tiles(header, rows, len(named), LEGEND))
