"""All contact with PuLP and HiGHS.

PuLP calls a stop at a limit "Optimal", even at an infeasible point, and ignores warm starts.
So the model is built through PuLP, and the answer is read from HiGHS itself.
"""

import math
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import highspy
import numpy as np
import pulp

from twin.errors import RunError
from twin.parallel.threads import on_threads

Variable: TypeAlias = pulp.LpVariable
Row: TypeAlias = pulp.LpConstraint
Terms = Iterable[tuple[Variable, float]]
Status = Literal["optimal", "feasible", "infeasible", "unbounded", "stopped"]
PICKING_NODES = 500
INSTANT_TERMS = 5000  # a linear model with no more is solved before Ctrl-C could matter


@dataclass(frozen=True)
class Solution:
    """`feasible` is a stop at a limit with a sound point; `stopped` is one without."""

    status: Status
    objective: float
    bound: float | None
    values: np.ndarray
    duals: np.ndarray

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")

    def value(self, variable: Variable) -> float:
        if not self.found:
            raise ValueError(f"a solve that ended {self.status} has no values")
        return float(self.values[variable.index])

    def values_of(self, variables: Iterable[Variable]) -> np.ndarray:
        return np.array([self.value(variable) for variable in variables])

    def total(self, terms: Terms) -> float:
        return sum(weight * self.value(variable) for variable, weight in terms)

    def dual(self, row: Row) -> float:
        """The objective's change for each unit added to the row's right-hand side."""
        return float(self.duals[row.index])


class Model:
    """A linear or mixed-integer model. Terms are (variable, coefficient) pairs.

    A `label` becomes part of a name in the model's file.
    """

    def __init__(self) -> None:
        self._problem = pulp.LpProblem("model", pulp.LpMinimize)
        self._variables: list[Variable] = []
        self._rows = 0

    def __len__(self) -> int:
        return len(self._variables)

    def variable(
        self, low: float | None = 0, high: float | None = None, label: str = ""
    ) -> Variable:
        return self._add(low, high, pulp.LpContinuous, label)

    def integer(self, high: float = 1, low: float = 0, label: str = "") -> Variable:
        return self._add(low, high, pulp.LpInteger, label)

    def at_most(self, terms: Terms, limit: float, label: str = "") -> Row:
        return self._constrain(terms, pulp.LpConstraintLE, limit, label)

    def at_least(self, terms: Terms, limit: float, label: str = "") -> Row:
        return self._constrain(terms, pulp.LpConstraintGE, limit, label)

    def equal(self, terms: Terms, value: float, label: str = "") -> Row:
        return self._constrain(terms, pulp.LpConstraintEQ, value, label)

    def minimise(
        self,
        terms: Terms,
        *,
        start: Mapping[Variable, float] | None = None,
        nodes: int | None = None,
        seconds: float | None = None,
        gap: float = 0.0,
        **options: Any,
    ) -> Solution:
        """Solve. `start` gives the integer variables of a known point; `options` go to HiGHS."""
        self._set_objective(terms)
        if nodes is not None:
            options["mip_max_nodes"] = nodes
        limit = None if seconds is None else max(seconds, 0.01)
        solver = pulp.HiGHS(msg=False, gapRel=gap, timeLimit=limit, threads=1, **options)
        solver.createAndConfigureSolver(self._problem)
        solver.buildSolverModel(self._problem)
        highs = self._problem.solverModel
        # PuLP drops the codes with which HiGHS refuses a row or a column.
        if (highs.getNumCol(), highs.getNumRow()) != (len(self._variables), self._rows):
            raise RunError("the solver refused the model; check the case for extreme numbers")
        if start:
            columns = np.array([variable.index for variable in start], dtype=np.int32)
            values = np.array(list(start.values()), dtype=float)
            _check(highs, highs.setSolution(len(start), columns, values))
        return self._solve()

    def again_without(self, variables: Sequence[Variable], seconds: float | None) -> Solution:
        """Solve as `minimise` last did, with these held at zero, now and from now on."""
        highs, zeros = self._problem.solverModel, np.zeros(len(variables))
        columns = np.array([variable.index for variable in variables], dtype=np.int32)
        _check(highs, highs.changeColsBounds(len(columns), columns, zeros, zeros))
        highs.clearSolver()
        if seconds is not None:  # its clock runs on from solve to solve
            highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.01))
        return self._solve()

    def file_of(self, terms: Terms, suffix: str) -> bytes:
        """The model that minimises these terms, in the format ".mps" or ".lp"."""
        self._set_objective(terms)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model")
            (self._problem.writeMPS if suffix == ".mps" else self._problem.writeLP)(str(path))
            return path.read_bytes()

    def _set_objective(self, terms: Terms) -> None:
        objective = _expression(terms)
        for variable in self._variables:  # or PuLP drops those that stand in no row
            objective.setdefault(variable, 0.0)
        self._problem.setObjective(objective)

    def _solve(self) -> Solution:
        highs, mixed = self._problem.solverModel, self._problem.isMIP()
        if mixed or highs.getNumNz() > INSTANT_TERMS:
            # HiGHS reads its time limit as it goes; callbacks would take the GIL at every step.
            stop = partial(highs.setOptionValue, "time_limit", 0.0)
            on_threads(_run, [highs], 1, stop)
        else:
            _run(highs)
        return _read(highs, mixed=mixed)

    def _add(self, low: float | None, high: float | None, kind: str, label: str) -> Variable:
        name = f"x{len(self._variables):09d}{_ending(label)}"  # PuLP orders columns by name
        self._variables.append(self._problem.add_variable(name, low, high, kind))
        return self._variables[-1]

    def _constrain(self, terms: Terms, sense: int, value: float, label: str) -> Row:
        row = pulp.LpConstraint(_expression(terms), sense, rhs=float(value))
        self._problem.addConstraint(row, f"r{self._rows:09d}{_ending(label)}")
        self._rows += 1
        return row


def _ending(label: str) -> str:
    return label and "_" + re.sub("[^A-Za-z0-9]+", "_", label)[:80]


def free_variables(count: int) -> list[Variable]:
    """Binary variables of no model, from which a user may write rows."""
    problem = pulp.LpProblem("rows")
    return [problem.add_variable(f"taken_{i}", 0, 1, pulp.LpInteger) for i in range(count)]


def read_row(row: object) -> tuple[dict[str, float], float, float] | None:
    """A PuLP constraint's weights by variable name, and its bounds. None if it is not one."""
    if not isinstance(row, pulp.LpConstraint):
        return None
    low = -math.inf if row.sense == pulp.LpConstraintLE else -row.constant
    high = math.inf if row.sense == pulp.LpConstraintGE else -row.constant
    return {variable.name: weight for variable, weight in row.items()}, low, high


def summed(variables: Iterable[Variable], weight: float = 1.0) -> list[tuple[Variable, float]]:
    return [(variable, weight) for variable in variables]


def scaled(terms: Terms, factor: float) -> list[tuple[Variable, float]]:
    return [(variable, weight * factor) for variable, weight in terms]


def risk_objective(
    model: Model, costs: Sequence[Terms], measure: str, weight: float, level: float
) -> list[tuple[Variable, float]]:
    """(1 − weight) × the mean of equally likely costs + weight × their MAD or CVaR."""
    share = 1 / len(costs)
    if weight == 0:
        return [term for cost in costs for term in scaled(cost, share)]
    totals = [model.variable(low=None) for _ in costs]
    excess = [model.variable() for _ in costs]
    pivot = model.variable(low=None)  # the mean for MAD, the value at risk for CVaR
    for total, above, cost in zip(totals, excess, costs):
        model.equal([*cost, (total, -1)], 0)
        model.at_least([(above, 1), (total, -1), (pivot, 1)], 0)
    mean = summed(totals, (1 - weight) * share)
    if measure == "cvar":
        return [*mean, (pivot, weight), *summed(excess, weight * share / (1 - level))]
    model.equal([*summed(totals, share), (pivot, -1)], 0)
    return [*mean, *summed(excess, 2 * weight * share)]  # half of the deviation lies above


def _expression(terms: Terms) -> pulp.LpAffineExpression:
    weights: dict[Variable, float] = {}
    for variable, weight in terms:
        weights[variable] = weights.get(variable, 0.0) + float(weight)
    return pulp.LpAffineExpression(weights)


def _run(highs: highspy.Highs) -> None:
    code = highs.run()
    if code == highspy.HighsStatus.kError:
        # HiGHS refuses one thread where other code has already started it on several.
        _check(highs, highs.setOptionValue("threads", 0))
        code = highs.run()
    _check(highs, code)


def _check(highs: highspy.Highs, code: highspy.HighsStatus) -> None:
    if code == highspy.HighsStatus.kError:
        ended = highs.modelStatusToString(highs.getModelStatus())
        raise RunError(f"the solver failed ({ended}); check the case for extreme numbers")


def _read(highs: highspy.Highs, *, mixed: bool) -> Solution:
    ended, info, point = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    kinds = highspy.HighsModelStatus
    status: Status
    if ended in (kinds.kOptimal, kinds.kModelEmpty):
        status = "optimal"
    elif ended in (kinds.kInfeasible, kinds.kUnboundedOrInfeasible):
        status = "infeasible"
    elif ended == kinds.kUnbounded:
        status = "unbounded"
    else:
        sound = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        status = "feasible" if sound else "stopped"
    objective = info.objective_function_value if status in ("optimal", "feasible") else math.nan
    bound = info.mip_dual_bound if mixed else objective if status == "optimal" else math.nan
    if status == "optimal" and objective - bound > 1e-6 * max(1.0, abs(objective)):
        status = "feasible"  # within the gap that was asked for, but not proved
    proved = bound if math.isfinite(bound) and status != "infeasible" else None
    return Solution(status, objective, proved, np.array(point.col_value), np.array(point.row_dual))


def pick_one_of_each(
    groups: np.ndarray,
    costs: np.ndarray,
    matrix: Any,
    low: np.ndarray,
    high: np.ndarray,
    *,
    penalties: np.ndarray | None = None,
    gap: float = 1e-4,
) -> np.ndarray | None:
    """The cheapest columns, one of each group, whose sum is within bounds; None if none is found.

    A column with an infinite cost is never picked. With `penalties`, each row may be broken at
    that price for a unit. `matrix` is sparse: these models are too large to build through PuLP.
    """
    from scipy import optimize, sparse

    # Of a group's columns that are alike in every row, only the cheapest can matter.
    marks = np.cos(np.arange(matrix.shape[0]) + 1.0) @ matrix
    order = np.lexsort((costs, marks, groups))
    first = np.append(True, (np.diff(groups[order]) != 0) | (np.diff(marks[order]) != 0))
    kept = order[first & np.isfinite(costs[order])]
    count, rows = len(kept), sparse.eye_array(matrix.shape[0]) if len(low) else matrix[:, :0]
    if len(np.unique(groups[kept])) <= groups.max():
        return None
    each = sparse.csr_array((np.ones(count), (groups[kept], np.arange(count))))
    blocks, prices = [[each, None, None], [matrix[:, kept], rows, -rows]], costs[kept]
    if penalties is None:
        blocks = [row[:1] for row in blocks]
    else:
        prices = np.concatenate([prices, penalties, penalties])
    ones = np.ones(each.shape[0])
    solve = partial(
        optimize.milp,
        prices,
        constraints=(sparse.block_array(blocks), np.append(ones, low), np.append(ones, high)),
        integrality=np.arange(len(prices)) < count,
        options={"mip_rel_gap": gap, "node_limit": PICKING_NODES},
    )
    found = on_threads(lambda _: solve(), [0], 1)[0].x
    return None if found is None else kept[found[:count] > 0.5]
