"""Run chains on all cores until they have enough draws."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from svjax.runtime import chunks
from svjax.runtime.backend import available_cores
from svjax.runtime.chains import Chains
from svjax.runtime.chunks import wants_batches
from svjax.runtime.progress import Count

_MOST_PATH_BYTES = 10**9  # A run that keeps all its paths stops doubling beyond this.


class Run(ABC):
    """Chains in progress, whose draws are doubled, up to `most_doublings` times, while `wants_more`."""

    chains: Chains
    most_doublings: int
    finished = False

    @abstractmethod
    def wants_more(self) -> bool:
        """Say whether the draws so far are too few."""

    @abstractmethod
    def save(self, if_due: bool) -> None:
        """Write the run's checkpoint, if it has one."""

    def decide(self) -> None:
        """Finish the run or lengthen it, once the planned sweeps are done."""
        chains = self.chains
        plan = chains.plan
        if chains.progress.sweeps != plan.sweeps:
            return
        is_too_large = plan.keep_paths and sum(paths.nbytes for paths in chains.paths.values()) > _MOST_PATH_BYTES
        is_longest = plan.wanted_draws == plan.total_draws and (plan.doublings == self.most_doublings or is_too_large)
        self.finished = is_longest or not self.wants_more()
        if not self.finished:
            chains.lengthen()

    def absorb(self, collected: list[object]) -> None:
        """Take in a round of `chains.tasks()`."""
        self.chains.absorb(collected)
        self.decide()

    def complete(self, count: Count, vectorised: bool | None = None) -> None:
        """Run the chains to their end, and count the sweeps in `count`. Ctrl-C leaves the draws so far, if any."""
        # With two threads a core, the next chunk is already waiting while the last is collected.
        with ThreadPoolExecutor(min(self.chains.plan.chains, 2 * available_cores())) as pool:
            execute = chunks.run_vectorised if wants_batches(vectorised) else partial(chunks.run_on_threads, pool)
            count.total = self.chains.plan.sweeps
            collected = None
            try:
                while not self.finished:
                    collected = execute(self.chains.tasks())
                    self.absorb(collected)
                    collected = None
                    count.total = self.chains.plan.sweeps
                    count.done = self.chains.progress.sweeps
                    self.save(if_due=not self.finished)
            except KeyboardInterrupt:
                if collected is None:  # Otherwise the run may be half way through a decision.
                    self.save(if_due=False)
                if not self.chains.drawn:
                    raise


def complete_together(runs: Sequence[Run], vectorised: bool) -> None:
    """Drive several runs to their end on this thread, in turn or as vmapped batches."""
    execute = chunks.run_vectorised if vectorised else chunks.run_in_turn
    while runs := [run for run in runs if not run.finished]:
        tasks = [run.chains.tasks() for run in runs]
        collected = iter(execute([task for own in tasks for task in own]))
        for run, own in zip(runs, tasks, strict=True):
            run.absorb([next(collected) for _ in own])
