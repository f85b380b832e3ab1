"""Runs jobs on a Dask cluster whose workers see the same folders."""

import time
from collections.abc import Generator, Sequence

from fbglab.campaign.job import Job, Outcome, run_job
from fbglab.errors import FbglabError

PATIENCE_S = 10.0
"""How long to wait for the scheduler, and for its first worker."""


def run_on_dask(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome] | None, None, None]:
    """Yield jobs as they finish, and None now and then while waiting. Closing this withdraws the rest."""
    try:
        import distributed
    except ImportError as error:
        raise FbglabError('--scheduler needs Dask. Install it with: pip install "fbglab[dask]"') from error
    try:
        client = distributed.Client(address, timeout=PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FbglabError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give the address "
            "that it prints, such as tcp://HOST:8786."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE_S)
        except TimeoutError as error:
            raise FbglabError(
                f"The cluster has no workers. Start some with `dask worker {address}`."
            ) from error
        pending = dict(zip(client.map(run_job, jobs, pure=False), jobs, strict=True))
        while pending:
            for future in [future for future in pending if future.done()]:
                job = pending.pop(future)
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = job.failed("Several workers died on it. Give the workers more memory.")
                except Exception as error:
                    outcome = job.failed(
                        f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler is "
                        "running and that its workers have this version of fbglab, then run the batch again."
                    )
                yield job, outcome
            time.sleep(0.1)
            yield None
