"""The objective of both two-stage models: (1 − weight) × the mean cost + weight × its risk.

The cost is by member. Its risk is its CVaR, or its mean absolute deviation (MAD).
"""

from twin.planners.protocol import RiskSettings
from twin.solver import LinearModel, Variable, risk_objective

Terms = list[tuple[Variable, float]]  # a linear sum, as pairs of a variable and its coefficient
MONOTONE_MAD_WEIGHT = 1 / 3  # above this weight on MAD, a higher cost can score better


def define_objective(lp: LinearModel, member_costs: list[Terms], risk: RiskSettings) -> Terms:
    """Add the variables and constraints that measure risk, and give the terms to minimise."""
    if risk.risk == "mad" and risk.risk_weight > MONOTONE_MAD_WEIGHT:
        # A higher cost in a good season lowers the MAD, so the chain could score better than the
        # model by doing worse. To keep the model's best a bound, each member may add to its cost.
        member_costs = [[*cost, (lp.variable(), 1.0)] for cost in member_costs]
    return risk_objective(lp, member_costs, risk.risk, risk.risk_weight, risk.cvar_level)


def weight_on_mean(risk: RiskSettings) -> float:
    """Give the factor that turns a lower bound on the mean cost into one on the objective.

    CVaR is never below the mean, and MAD is never below zero.
    """
    return 1 if risk.risk == "cvar" else 1 - risk.risk_weight
