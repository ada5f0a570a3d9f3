"""Who does the work: this machine's threads, or the workers of a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from epimedia.dynamics.progress import working_on
from epimedia.engine.solve import processors
from epimedia.studies.cluster import Cluster, connected

Block = TypeVar("Block")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Crew:
    workers: int | None = None  # threads; None for all
    cluster: Cluster | None = None

    def results(
        self, job: Callable[[Block, int | None], Result], blocks: Iterable[Block], count: int
    ) -> Iterator[Result]:
        """In order. The job is given a block, and the number of threads that it may use."""
        if self.cluster:
            results = self.cluster.results(job, blocks)
        else:
            results = (job(block, self.workers) for block in blocks)
        working_on("working through the runs")
        for done, result in enumerate(results, 1):
            if done < count:
                working_on(f"{done:,} of {count:,} blocks of runs done")
            yield result

    def side_by_side(
        self, job: Callable[[Block, int | None], Result], blocks: Sequence[Block]
    ) -> Iterator[Result]:
        """In order, for jobs that each use one thread."""
        if self.cluster:
            yield from self.cluster.results(job, blocks)
            return
        pool = ThreadPoolExecutor(self.workers or processors())
        try:
            yield from pool.map(lambda block: job(block, 1), blocks)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def crew_of(workers: int | None, scheduler: Any) -> Iterator[Crew]:
    """`scheduler` is None, an address, or a Dask client, which is left open."""
    if scheduler is None:
        yield Crew(workers)
    else:
        with connected(scheduler) as cluster:
            yield Crew(workers, cluster)
