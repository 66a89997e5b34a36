"""The main job, on a shipped case."""

import xarray as xr

from twin.analysis.comparing import compare
from twin.case.examples import example_folder
from twin.case.loading import load_case
from twin.files import PathLike
from twin.outputs import check_writable
from twin.reporting.folder import write_report
from twin.workers import WorkersLike


def demo(out: PathLike = "out", *, seed: int = 0, workers: WorkersLike = None) -> xr.Dataset:
    """Compare three plans for a made-up cannery on ten years that they never saw."""
    check_writable(out, folder=True)
    case = load_case(example_folder("cannery"))
    policies = ["original", "deterministic", "robust"]
    results = compare(
        case, policies, train="1995-2014", test="2015-2024", seed=seed, workers=workers
    )
    write_report(results, out, plans=True)
    return results
