"""The main job, on a shipped case."""

import xarray as xr

from twin.analysis.comparing import compare
from twin.case.examples import example_folder
from twin.case.loading import load_case
from twin.case.policy import Policy
from twin.parallel.workers import WorkersLike
from twin.reporting.folder import write_report
from twin.storage.files import PathLike
from twin.storage.outputs import check_writable

SWEEPS, MEMBERS = 90, 450  # half of the usual, to leave time for compiling


def demo(out: PathLike = "out", *, seed: int = 0, workers: WorkersLike = None) -> xr.Dataset:
    """Compare three plans for a made-up processor on ten years that they never saw."""
    check_writable(out, folder=True)
    case = load_case(example_folder("processor"))
    policies = {"original": "original"} | {
        name: Policy(name, {"sweeps": SWEEPS} if name == "robust" else {})
        for name in ("deterministic", "robust")
    }
    results = compare(
        case,
        policies,
        members=MEMBERS,
        train="1995-2014",
        test="2015-2024",
        seed=seed,
        workers=workers,
    )
    write_report(results, out, plans=True)
    return results
