"""Tables IV to VI of Feng, Hu and Kong (2022), on the example case named `nursery`.

Money is per day, except in Table VI, where it is per five days as in the paper. A backlog rule
picks the waiting orders to sow: `muo` fills the most beds, `mws` saves the most waiting cost,
`fcfs` goes by arrival and `spt` by growing time.
"""

import argparse
import tempfile

import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=6, help="of each tuning")
parser.add_argument("--members", type=int, default=300, help="runs behind each mean")
parser.add_argument("--particles", type=int, default=12, help="in each tuning")
parser.add_argument("--runs", type=int, default=100, help="in each iteration of a tuning")
parser.add_argument("--days", type=int, help="the length of a run")
args = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
nursery = twin.load_case(twin.init("nursery", scratch.name))
if args.days:
    nursery = nursery.with_changes({"nursery.days": args.days})


def with_demand(largest_order, orders_per_day):
    return nursery.with_changes(
        {"nursery.largest_order": largest_order, "nursery.orders_per_day": orders_per_day}
    )


def mean_figures(case, rules, figures):
    """Simulate the nursery under the rules, and return the mean of each named figure."""
    results = twin.stress(case, policy=twin.Policy(rules=rules), members=args.members, seed=1)
    return {figure: float(results[figure].mean()) for figure in figures}


def tune_thresholds(case, backlog_rule):
    """Return the rules with the best two thresholds, both of which are in beds.

    Orders are accepted up to a backlog of `accept_up_to`. Seedlings are grown at the high rate once
    `high_rate_from` beds are accepted but not delivered.
    """
    tuning = twin.tune(
        case,
        twin.Policy(rules={"backlog": backlog_rule}),
        vary={"accept_up_to": (0, 30), "high_rate_from": (0, 40)},
        particles=args.particles,
        iterations=args.iterations,
        runs=args.runs,
        members=2,  # few, because `mean_figures` measures the winner afterwards
    )
    return tuning.policy.rules


def print_best_thresholds():
    """Print Table IV. Return the tuned rules by largest order, orders a day and backlog rule."""
    figures = ["backlog_orders", "acceptance", "profit_per_day"]
    tuned_rules = {}
    rows = []
    for largest_order in (5, 7, 9):
        for orders_per_day in (0.2, 0.3, 0.4, 0.5):
            case = with_demand(largest_order, orders_per_day)
            for backlog_rule in ("muo", "mws"):
                rules = tune_thresholds(case, backlog_rule)
                tuned_rules[largest_order, orders_per_day, backlog_rule] = rules
                means = mean_figures(case, rules, figures)
                rows.append({"largest": largest_order, "orders": orders_per_day, **rules, **means})

    print("Table IV: the best thresholds")
    print(pd.DataFrame(rows).round(2).to_string(index=False))
    return tuned_rules


def print_backlog_rules(case, tuned_rules):
    """Print Table V, which keeps the tuned thresholds and changes the backlog rule."""
    figures = ["bed_use", "order_wait_days", "profit_per_day"]
    means = {
        backlog_rule: mean_figures(case, tuned_rules | {"backlog": backlog_rule}, figures)
        for backlog_rule in ("muo", "mws", "fcfs", "spt")
    }
    print("\nTable V: backlog rules")
    print(pd.DataFrame(means).T.round(3))


def print_rate_rules(orders_per_day, **thresholds):
    """Print one half of Table VI, which compares the two fixed rates with a switch between them."""
    case = with_demand(largest_order=7, orders_per_day=orders_per_day)
    figures = ["revenue", "sowing_cost", "waiting_cost", "rate_cost", "profit"]
    means = {
        rate_rule: mean_figures(case, thresholds | {"rate": rate_rule}, figures)
        for rate_rule in ("low", "threshold", "high")
    }
    # A run's first days are a warm-up of the simulation, which no figure counts.
    measured_days = nursery.spec.nursery.days - nursery.spec.nursery.warm_up_days
    print(f"\nTable VI: {orders_per_day} orders a day, at the paper's thresholds, for five days")
    print((pd.DataFrame(means).T * 5 / measured_days).round())


best_rules = print_best_thresholds()
print_backlog_rules(with_demand(largest_order=7, orders_per_day=0.3), best_rules[7, 0.3, "muo"])
print_rate_rules(orders_per_day=0.2, accept_up_to=16, high_rate_from=15)
print_rate_rules(orders_per_day=0.5, accept_up_to=11, high_rate_from=6)
