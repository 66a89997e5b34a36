"""Tables IV to VI of Feng, Hu and Kong (2022). Money is a day; the paper's is for five days."""

import argparse
import tempfile

import pandas as pd

import twin

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=6)
parser.add_argument("--members", type=int, default=300)
parser.add_argument("--particles", type=int, default=12, help="in each tuning")
parser.add_argument("--runs", type=int, default=100, help="in each iteration of a tuning")
parser.add_argument("--days", type=int, help="the length of a run")
args, scratch = parser.parse_args(), tempfile.TemporaryDirectory()
base = twin.load_case(twin.init("nursery", scratch.name))
if args.days:
    base = base.with_changes({"nursery.days": args.days})


def means(case, rules, names):
    results = twin.stress(case, policy=twin.Policy(rules=rules), members=args.members, seed=1)
    return {name: float(results[name].mean()) for name in names}


rows, best = [], {}
for largest in (5, 7, 9):
    for rate in (0.2, 0.3, 0.4, 0.5):
        case = base.with_changes({"nursery.largest_order": largest, "nursery.orders_per_day": rate})
        for backlog in ("muo", "mws"):
            space = {"accept_up_to": (0, 30), "high_rate_from": (0, 40)}
            start = twin.Policy(rules={"backlog": backlog})
            tuned = twin.tune(
                case,
                start,
                vary=space,
                particles=args.particles,
                iterations=args.iterations,
                runs=args.runs,
                members=2,
            )
            best[largest, rate, backlog] = case, tuned.policy.rules
            figures = means(
                case, tuned.policy.rules, ["backlog_orders", "acceptance", "profit_per_day"]
            )
            rows.append({"largest": largest, "orders": rate, **tuned.policy.rules, **figures})
print("Table IV: the best thresholds", pd.DataFrame(rows).round(2).to_string(index=False), sep="\n")

case, rules = best[7, 0.3, "muo"]
names = ["bed_use", "order_wait_days", "profit_per_day"]
table = {
    rule: means(case, rules | {"backlog": rule}, names) for rule in ("muo", "mws", "fcfs", "spt")
}
print("\nTable V: backlog rules", pd.DataFrame(table).T.round(3), sep="\n")

days = base.spec.nursery.days - base.spec.nursery.warm_up_days
for rate, (accept, high_from) in {0.2: (16, 15), 0.5: (11, 6)}.items():
    rules = {"accept_up_to": accept, "high_rate_from": high_from}
    names = ["revenue", "sowing_cost", "waiting_cost", "rate_cost", "profit"]
    table = {
        style: means(best[7, rate, "muo"][0], rules | {"rate": style}, names)
        for style in ("low", "threshold", "high")
    }
    print(f"\nTable VI: {rate} orders a day, at the paper's thresholds, for five days")
    print((pd.DataFrame(table).T * 5 / days).round())
