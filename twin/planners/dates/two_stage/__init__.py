"""The two-stage planner of dates: sow first, and harvest as each season then allows.

`planner.py` is the entry. Under the plain rules it uses the model of weeks in `weekly.py`.
Otherwise it uses the model of days, which these modules build and solve:

- `programme.py` states the model, and builds its first stage.
- `objective.py` blends the mean cost with its risk, for both models.
- `groups.py` and `fates.py` say which choices are alike, and what the weather does to them.
- `harvest.py` holds one member's second stage, which `stands.py`, `sites.py` and `market.py` fill.
- `solving.py` solves for a plan and a bound, and `rounding.py` turns split lots into whole ones.
- `own_rows.py` reads a user's constraints, and `shadow_prices.py` says what each limit costs.
"""
