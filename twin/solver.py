"""All contact with PuLP and HiGHS.

PuLP calls a stop at a limit "Optimal", even at an infeasible point, and ignores warm starts.
So the model is built through PuLP, and the answer is read from HiGHS itself.

As is usual for solvers, a *row* is a constraint, a *column* is a variable, and a *point* is a
value for every variable.
"""

import math
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import highspy
import numpy as np
import pulp

from twin.errors import RunError
from twin.parallel.threads import on_threads

Variable: TypeAlias = pulp.LpVariable
Row: TypeAlias = pulp.LpConstraint
Terms = Iterable[tuple[Variable, float]]  # a weighted sum, as (variable, coefficient) pairs
Status = Literal["optimal", "feasible", "infeasible", "unbounded", "stopped"]

PICKING_NODES = 500  # the most branch-and-bound nodes for `pick_one_of_each`
# A linear model with at most this many coefficients is solved too quickly for Ctrl-C to matter.
INSTANT_TERMS = 5000
_MIN_SECONDS = 0.01  # the shortest time limit that a solve is given
_PROVED_GAP = 1e-6  # relative; a solution with a wider gap is not called optimal
_LONGEST_LABEL = 80  # letters; a longer label is cut short
_NOT_ALLOWED_IN_NAMES = re.compile("[^A-Za-z0-9]+")  # the ", " and " " of "North, week 3"


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve.

    The status "feasible" means a point that meets every row, but is not proved to be the best.
    "stopped" means that a limit on time or nodes was reached before any such point was found.
    """

    status: Status
    objective: float  # NaN if no point was found
    bound: float | None  # the proved lower bound on the objective, if there is one
    values: np.ndarray  # by variable
    duals: np.ndarray  # by row

    @property
    def found(self) -> bool:
        """Whether the solve ended with a feasible point."""
        return self.status in ("optimal", "feasible")

    def value(self, variable: Variable) -> float:
        if not self.found:
            raise ValueError(f"a solve that ended {self.status} has no values")
        return float(self.values[variable.index])

    def values_of(self, variables: Iterable[Variable]) -> np.ndarray:
        return np.array([self.value(variable) for variable in variables])

    def total(self, terms: Terms) -> float:
        """Evaluate a sum of terms at the solution."""
        return sum(weight * self.value(variable) for variable, weight in terms)

    def dual(self, row: Row) -> float:
        """Give the objective's change for each unit added to a row's right-hand side."""
        return float(self.duals[row.index])


class LinearModel:
    """A linear or mixed-integer model. Terms are (variable, coefficient) pairs.

    A `label` becomes part of a name in the model's file.
    """

    def __init__(self) -> None:
        self._problem = pulp.LpProblem("model", pulp.LpMinimize)
        self._variables: list[Variable] = []
        self._row_count = 0

    def __len__(self) -> int:
        """Count the variables."""
        return len(self._variables)

    def variable(
        self, low: float | None = 0, high: float | None = None, label: str = ""
    ) -> Variable:
        """Add a continuous variable. None stands for no bound."""
        return self._add_variable(low, high, pulp.LpContinuous, label)

    def integer(self, high: float = 1, low: float = 0, label: str = "") -> Variable:
        """Add an integer variable, which is binary unless other bounds are given."""
        return self._add_variable(low, high, pulp.LpInteger, label)

    def at_most(self, terms: Terms, limit: float, label: str = "") -> Row:
        return self._add_row(terms, pulp.LpConstraintLE, limit, label)

    def at_least(self, terms: Terms, limit: float, label: str = "") -> Row:
        return self._add_row(terms, pulp.LpConstraintGE, limit, label)

    def equal(self, terms: Terms, value: float, label: str = "") -> Row:
        return self._add_row(terms, pulp.LpConstraintEQ, value, label)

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
        """Minimise a sum of terms, within any limits on nodes, time and the relative gap.

        start: the values of the integer variables at a known point, as a warm start.
        nodes: the most branch-and-bound nodes.
        options: further options for HiGHS.
        """
        self._set_objective(terms)
        if nodes is not None:
            options["mip_max_nodes"] = nodes
        time_limit = None if seconds is None else max(seconds, _MIN_SECONDS)
        solver = pulp.HiGHS(msg=False, gapRel=gap, timeLimit=time_limit, threads=1, **options)
        solver.createAndConfigureSolver(self._problem)
        solver.buildSolverModel(self._problem)

        # PuLP ignores the error if HiGHS refuses a row or a column, so count what arrived.
        highs = self._problem.solverModel
        if highs.getNumCol() != len(self._variables) or highs.getNumRow() != self._row_count:
            raise RunError("the solver refused the model; check the case for extreme numbers")

        if start:
            values = np.array(list(start.values()), dtype=float)
            _raise_if_failed(highs, highs.setSolution(len(start), _column_indices(start), values))
        return self._solve()

    def solve_again_without(self, variables: Sequence[Variable], seconds: float | None) -> Solution:
        """Solve as `minimise` last did, with these variables held at zero from now on."""
        highs = self._problem.solverModel
        columns = _column_indices(variables)
        zeros = np.zeros(len(variables))
        _raise_if_failed(highs, highs.changeColsBounds(len(columns), columns, zeros, zeros))
        highs.clearSolver()
        if seconds is not None:  # the clock of HiGHS runs on from solve to solve
            highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, _MIN_SECONDS))
        return self._solve()

    def export(self, terms: Terms, suffix: str) -> bytes:
        """Export the model that minimises these terms, in the format ".mps" or ".lp"."""
        self._set_objective(terms)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model")
            if suffix == ".mps":
                self._problem.writeMPS(str(path))
            else:
                self._problem.writeLP(str(path))
            return path.read_bytes()

    def _set_objective(self, terms: Terms) -> None:
        objective = _expression(terms)
        for variable in self._variables:  # or PuLP drops those that stand in no row
            objective.setdefault(variable, 0.0)
        self._problem.setObjective(objective)

    def _solve(self) -> Solution:
        """Run HiGHS. A solve that may be long gets a thread, so that Ctrl-C can stop it."""
        highs = self._problem.solverModel
        has_integers = self._problem.isMIP()
        if has_integers or highs.getNumNz() > INSTANT_TERMS:
            # HiGHS reads its time limit as it goes; callbacks would take the GIL at every step.
            stop = partial(highs.setOptionValue, "time_limit", 0.0)
            on_threads(_run, [highs], count=1, cancel=stop)
        else:
            _run(highs)
        return _read_solution(highs, has_integers=has_integers)

    def _add_variable(
        self, low: float | None, high: float | None, category: str, label: str
    ) -> Variable:
        name = f"x{len(self._variables):09d}{_name_suffix(label)}"  # PuLP orders columns by name
        variable = self._problem.add_variable(name, low, high, category)
        self._variables.append(variable)
        return variable

    def _add_row(self, terms: Terms, sense: int, right_side: float, label: str) -> Row:
        row = pulp.LpConstraint(_expression(terms), sense, rhs=float(right_side))
        self._problem.addConstraint(row, f"r{self._row_count:09d}{_name_suffix(label)}")
        self._row_count += 1
        return row


def _name_suffix(label: str) -> str:
    if not label:
        return ""
    return "_" + _NOT_ALLOWED_IN_NAMES.sub("_", label)[:_LONGEST_LABEL]


def _column_indices(variables: Iterable[Variable]) -> np.ndarray:
    return np.array([variable.index for variable in variables], dtype=np.int32)


def _expression(terms: Terms) -> pulp.LpAffineExpression:
    """Make a PuLP expression, in which the weights of a repeated variable are added."""
    weights: dict[Variable, float] = {}
    for variable, weight in terms:
        weights[variable] = weights.get(variable, 0.0) + float(weight)
    return pulp.LpAffineExpression(weights)


# Running HiGHS


def _run(highs: highspy.Highs) -> None:
    code = highs.run()
    if code == highspy.HighsStatus.kError:
        # HiGHS refuses one thread where other code has already started it on several.
        # The value 0 leaves the number of threads to HiGHS.
        _raise_if_failed(highs, highs.setOptionValue("threads", 0))
        code = highs.run()
    _raise_if_failed(highs, code)


def _raise_if_failed(highs: highspy.Highs, code: highspy.HighsStatus) -> None:
    if code == highspy.HighsStatus.kError:
        reason = highs.modelStatusToString(highs.getModelStatus())
        raise RunError(f"the solver failed ({reason}); check the case for extreme numbers")


def _read_solution(highs: highspy.Highs, *, has_integers: bool) -> Solution:
    """Read the outcome of the last solve from HiGHS."""
    status = _read_status(highs)
    info = highs.getInfo()
    objective = info.objective_function_value if status in ("optimal", "feasible") else math.nan

    if has_integers:
        bound = info.mip_dual_bound
    elif status == "optimal":
        bound = objective
    else:
        bound = math.nan
    if status == "optimal" and objective - bound > _PROVED_GAP * max(1.0, abs(objective)):
        status = "feasible"  # within the gap that was asked for, but not proved
    proved_bound = bound if math.isfinite(bound) and status != "infeasible" else None

    point = highs.getSolution()
    return Solution(
        status, objective, proved_bound, np.array(point.col_value), np.array(point.row_dual)
    )


def _read_status(highs: highspy.Highs) -> Status:
    model_status = highs.getModelStatus()
    statuses = highspy.HighsModelStatus
    if model_status in (statuses.kOptimal, statuses.kModelEmpty):
        return "optimal"
    if model_status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return "infeasible"
    if model_status == statuses.kUnbounded:
        return "unbounded"
    if highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        return "feasible"
    return "stopped"


# Rows that users write


class BoundedSum(NamedTuple):
    """A row as low ≤ the weighted sum of variables ≤ high."""

    weights: dict[str, float]  # by the variable's name
    low: float
    high: float


def free_variables(count: int) -> list[Variable]:
    """Make binary variables that belong to no model, from which a user may write rows."""
    problem = pulp.LpProblem("rows")
    return [problem.add_variable(f"taken_{i}", 0, 1, pulp.LpInteger) for i in range(count)]


def read_row(row: object) -> BoundedSum | None:
    """Take a PuLP constraint apart. Any other object gives None."""
    if not isinstance(row, pulp.LpConstraint):
        return None
    low = -math.inf if row.sense == pulp.LpConstraintLE else -row.constant
    high = math.inf if row.sense == pulp.LpConstraintGE else -row.constant
    return BoundedSum({variable.name: weight for variable, weight in row.items()}, low, high)


# Building terms


def summed(variables: Iterable[Variable], weight: float = 1.0) -> list[tuple[Variable, float]]:
    """Make the terms of `weight` × the sum of the variables."""
    return [(variable, weight) for variable in variables]


def scaled(terms: Terms, factor: float) -> list[tuple[Variable, float]]:
    """Multiply each term's weight by a factor."""
    return [(variable, weight * factor) for variable, weight in terms]


def risk_objective(
    model: LinearModel, costs: Sequence[Terms], measure: str, weight: float, level: float
) -> list[tuple[Variable, float]]:
    """Make the terms of (1 − weight) × the mean of equally likely costs + weight × their risk.

    The risk is the CVaR at `level` if `measure` is "cvar", and otherwise the mean absolute
    deviation (MAD). Both are linear in each cost's excess over a threshold, for which variables and
    rows are added to the model. `costs` holds the terms of one cost for each member.
    """
    probability = 1 / len(costs)
    if weight == 0:
        return [term for cost in costs for term in scaled(cost, probability)]

    totals = [model.variable(low=None) for _ in costs]
    excesses = [model.variable() for _ in costs]
    threshold = model.variable(low=None)  # the mean for MAD, the value at risk for CVaR
    for total, excess, cost in zip(totals, excesses, costs):
        model.equal([*cost, (total, -1)], 0)
        model.at_least([(excess, 1), (total, -1), (threshold, 1)], 0)

    mean_terms = summed(totals, (1 - weight) * probability)
    if measure == "cvar":
        tail_terms = summed(excesses, weight * probability / (1 - level))
        return [*mean_terms, (threshold, weight), *tail_terms]
    model.equal([*summed(totals, probability), (threshold, -1)], 0)
    # Half of the deviation lies above the mean.
    return [*mean_terms, *summed(excesses, 2 * weight * probability)]


# Models that are too large for PuLP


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
    """Pick one column of `matrix` from each group, at the least total cost.

    In each row, the sum of the picked columns must lie between `low` and `high`. Return the indices
    of those columns, or None if no such set is found.

    groups: the group of each column, numbered from 0.
    costs: the cost of each column. A column with an infinite cost is never picked.
    matrix: a SciPy sparse array, by row and column.
    low, high: the bounds, by row.
    penalties: by row, the cost of each unit outside the bounds. If None, the bounds must be kept.
    gap: the solve stops once it is proved to be within this share of the least cost.
    """
    from scipy import optimize, sparse

    candidates = _useful_columns(groups, costs, matrix)
    count = len(candidates)
    if len(np.unique(groups[candidates])) <= groups.max():
        return None  # some group has nothing to pick

    membership = sparse.csr_array((np.ones(count), (groups[candidates], np.arange(count))))
    if penalties is None:
        blocks = [[membership], [matrix[:, candidates]]]
        prices = costs[candidates]
    else:
        # Each row gains two continuous variables, for its shortfall and its excess.
        # With no rows, an empty slice of the matrix serves as the empty block.
        slack = sparse.eye_array(matrix.shape[0]) if len(low) else matrix[:, :0]
        blocks = [[membership, None, None], [matrix[:, candidates], slack, -slack]]
        prices = np.concatenate([costs[candidates], penalties, penalties])

    one_each = np.ones(membership.shape[0])
    solve = partial(
        optimize.milp,
        prices,
        constraints=(
            sparse.block_array(blocks),
            np.append(one_each, low),
            np.append(one_each, high),
        ),
        integrality=np.arange(len(prices)) < count,
        options={"mip_rel_gap": gap, "node_limit": PICKING_NODES},
    )
    # The solve runs on a thread of its own, so that this thread can answer Ctrl-C.
    (result,) = on_threads(lambda _: solve(), items=[None], count=1)
    if result.x is None:
        return None
    return candidates[result.x[:count] > 0.5]  # each is 0 or 1, up to rounding


def _useful_columns(groups: np.ndarray, costs: np.ndarray, matrix: Any) -> np.ndarray:
    """List the indices of the columns that are worth offering to the solver.

    Of equal columns in one group, only the cheapest is kept. No infinite cost is kept.
    """
    # With irrational weights on the rows, only equal columns are likely to have equal sums.
    signatures = np.cos(np.arange(matrix.shape[0]) + 1.0) @ matrix
    order = np.lexsort((costs, signatures, groups))
    differs_from_last = (np.diff(groups[order]) != 0) | (np.diff(signatures[order]) != 0)
    is_cheapest = np.append(True, differs_from_last)
    return order[is_cheapest & np.isfinite(costs[order])]
