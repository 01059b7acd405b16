"""With cases: a design counts once it has been simulated in every one of them."""

import numpy as np

from eabc_opt.goal.goal import Goal
from eabc_opt.ledger.history import ByCase, History, Outputs
from eabc_opt.ledger.ledger import Ledger
from eabc_opt.ledger.pending import Pending
from eabc_opt.search.cases.table import Record
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints


def enter(ledger: Ledger, found: Pending, nfev: Ints) -> None:
    """Put simulations in the table, and the designs that they complete in the histories."""
    state, table = ledger.state, ledger.case_table
    counts = ledger.admits(found.ids) & ~state.imports.are_void(found.ids, found.roles)
    for row in np.flatnonzero(counts).tolist():
        point_id, case = found.ids.item(row), int(found.x[row, -1])
        record, is_imported = table.at(found.x[row, :-1]), found.roles[row] == Role.OBSERVED
        before = table.is_whole(record), bool(record.imported)
        one = ledger.score(record.unit[None], found.values[row : row + 1])
        one.outputs = table.part(case).extra_outputs(one, [state.outputs.get(str(point_id), {})])
        record.add(case, point_id, one, bool(is_imported))
        if table.is_whole(record) and before != (True, bool(record.imported)):
            role = Role.OBSERVED if record.imported else Role(found.roles[row])
            for history in (
                state.history,
                *filter(None, [None if record.imported else state.imports.own]),
            ):
                _enter_design(ledger, history, record, role, nfev[row : row + 1])


def outputs_by_case(ledger: Ledger, record: Record) -> list[Outputs]:
    current = ledger.state.outputs
    stored = ledger.store.outputs_with(ledger, [k for k in record.ids if str(k) not in current])
    return [current.get(str(point_id)) or stored.get(point_id, {}) for point_id in record.ids]


def by_case(ledger: Ledger, record: Record) -> ByCase:
    joining = ledger.case_table.scoring
    order, outputs = np.argsort(record.cases), outputs_by_case(ledger, record)
    cases, ids = np.array(record.cases)[order], np.array(record.ids)[order]
    return ByCase(cases, ids, joining.flipped(record.values[order]), [outputs[k] for k in order])


def _enter_design(ledger: Ledger, history: History, record: Record, role: Role, nfev: Ints) -> None:
    """It stands there as the simulation of its objective's worst case, with the joined scores."""
    state, table, best = ledger.state, ledger.case_table, history.best
    joining = table.scoring
    assert state.rules is not None
    if best and not state.rules.n_further and table.key(record) >= (best.violation, best.f):
        return
    own = by_case(ledger, record)
    values = joining.as_given(own.values, own.cases)
    worst = int(joining.worst(joining.flipped(own.values))[0])
    outputs = own.outputs[worst]
    if joining.is_summed[0]:
        outputs = _means(own.outputs, ledger.spec.goal, own.cases)
    outputs = outputs | _objectives(ledger, values)
    x = np.r_[record.x, own.cases[worst]][None]
    design = Pending.of(own.ids[[worst]], record.unit[None], x, role.times(1), values[None])
    scored = ledger.score(design.unit, design.values)
    history.update(design, scored, state.rules, nfev, {str(own.ids[worst]): outputs}, state.tol)
    if history.best is not best and history.best is not None:
        history.best.by_case = own


def _objectives(ledger: Ledger, values: Floats) -> Outputs:
    goal = ledger.spec.goal
    joined = np.atleast_1d(goal.as_given(ledger.layout, values)[0]).tolist()
    return {n: f for n, f in zip(goal.objectives, joined, strict=True) if n in goal.scored}


def _means(outputs: list[Outputs], goal: Goal, cases: Ints) -> Outputs:
    assert goal.cases is not None
    names = [name for name in outputs[0] if all(name in own for own in outputs)]
    table = np.array([[own[name] for name in names] for own in outputs])
    return dict(zip(names, (goal.cases.weights[cases] @ table).tolist(), strict=True))
