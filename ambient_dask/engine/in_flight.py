"""The blocks that are with the workers: whether there is room for more, and who is to make them."""

from collections import Counter
from collections.abc import Iterable, Sequence

from distributed import Future

MOST_TASKS = 100_000  # in flight, which bounds the scheduler's memory


class InFlight:
    """Each block is either shared among all workers, or has a preferred worker, which is given by its address.

    Attributes
    ----------
    blocks
        The preferred worker of each, and its share of the tasks of its graph.
    """

    def __init__(self, per_worker: int) -> None:
        self.blocks: dict[Future, tuple[str | None, float]] = {}
        self._per_worker = per_worker
        self._tasks = 0.0
        self._load: Counter[str | None] = Counter()  # blocks by preferred worker, and the shared ones under None

    def has_room(self, workers: Sequence[str]) -> bool:
        """Whether a worker is about to run out of blocks. The first blocks may go before any worker has come."""
        free = sum(self._load[worker] < self._per_worker for worker in workers) if workers else 1
        return self._load[None] < self._per_worker * free and self._tasks < MOST_TASKS

    def preferred_worker(self, workers: Sequence[str], tasks: int, waiting: int) -> str | None:
        """The worker that should make a whole batch of this many tasks, which so sends no inputs to another.

        None where that would leave workers idle: with too few batches `waiting` after it, or with too many tasks.
        """
        batches_at_once = min(waiting + 1, MOST_TASKS / tasks)
        if 1 < len(workers) <= batches_at_once:
            return min(workers, key=self._load.__getitem__)
        return None

    def prefers_lost_worker(self, workers: Sequence[str]) -> bool:
        """Whether a block was meant for a worker that is no longer among these."""
        preferred = {worker for worker, n_blocks in self._load.items() if worker and n_blocks}
        return not preferred.issubset(workers)

    def add(self, blocks: Iterable[Future], preferred: str | None, tasks_each: float) -> None:
        for block in blocks:
            self.blocks[block] = preferred, tasks_each
            self._load[preferred] += 1
            self._tasks += tasks_each

    def remove(self, block: Future) -> None:
        preferred, tasks = self.blocks.pop(block)
        self._load[preferred] -= 1
        self._tasks -= tasks
