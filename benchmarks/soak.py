"""Kill real runs at random moments, among edits and late data, and compare with a clean run.

    python benchmarks/soak.py [--kills 200] [--seed 0] [--check-every 50] [--keep DIR]

The plant is simulated. Only kills that hit a living run count. The archive, the results and MLflow
are compared with those of one clean run on the same files, at intervals and at the end. It needs
a system that can fork.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--check-every", type=int, default=50, help="kills between comparisons")
    parser.add_argument("--keep", type=Path, help="a new folder in which the files stay")
    options, began = parser.parse_args(), time.monotonic()
    with ExitStack() as stack:
        folder = (
            options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ).resolve()
        scheduler = start_services(stack, folder)
        from support.soak.rounds import soak

        outcome = soak(
            folder,
            scheduler,
            options.kills,
            seed=options.seed,
            check_every=options.check_every,
            tell=lambda text: print(f"{time.monotonic() - began:5.0f} s  {text}", flush=True),
        )
    print(f"\n{outcome.kills.total()} kills in {outcome.runs} runs on simulated data fell in:")
    print(*(f"{count:5} {stage}" for stage, count in outcome.kills.most_common()), sep="\n")
    print("They were mixed with new data before each run, and:")
    print(*(f"{count:5} {kind}" for kind, count in outcome.changes.most_common()), sep="\n")
    print(f"Each of {outcome.comparisons} comparisons was equal to a clean run.")


def start_services(stack: ExitStack, folder: Path) -> str:
    """Start one Prefect server and one Dask cluster for all runs, and return the scheduler."""
    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "MLFLOW_TRACKING_URI", "FOREHEARTH_NOTIFY"):
        os.environ.pop(name, None)
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from distributed import LocalCluster

    from forehearth.flows.services.servers import prefect_server

    os.environ["PREFECT_API_URL"] = stack.enter_context(prefect_server(folder))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(folder / "dask"),
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(cluster).scheduler_address


if __name__ == "__main__":
    main()
