"""Compiling before the machine code is needed, by doing a little of each kind of work."""

from twin.case.examples import example_folder
from twin.case.loading import load_case
from twin.case.policy import Policy
from twin.compiling.kernels import compile_at_once
from twin.errors import collected_warnings
from twin.runs.planning import plan
from twin.runs.simulating import simulate
from twin.weather.samplers import sample

# Two example cases that between them use both searches: that on the compiled engine (freezer), and
# that on the week table (challenge).
EXAMPLES = ("freezer", "challenge")


def compile_ahead() -> None:
    """Compile the machine code for simulating, for the robust planner and for the look-ahead.

    That is the order in which a new user usually needs them.
    """
    briefest_search = Policy("robust", {"sweeps": 1})  # one pass of annealing over the lots
    look_ahead = Policy(rules={"dispatch": "look-ahead"})

    # Kernels would otherwise start as plain Python, and runs this small would not compile them.
    # The examples' warnings are collected only to keep them from the user.
    with compile_at_once(), collected_warnings():
        for example in EXAMPLES:
            case = load_case(example_folder(example))
            weather = sample(case, members=2)
            original = plan(case, "original", weather, workers=1)
            simulate(case, original, weather, workers=1, engine="compiled")
            plan(case, briefest_search, weather, workers=1)
            if case.has_curves:
                # SimPy calls the chain's rules as machine code too, through kernels of its own.
                for engine in ("compiled", "simpy"):
                    simulate(case, original, weather, policy=look_ahead, workers=1, engine=engine)
