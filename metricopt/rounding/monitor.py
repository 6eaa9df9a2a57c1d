"""What a search tells its caller while it runs: each better answer, and the work that it has done."""

from collections.abc import Callable
from dataclasses import dataclass

from reductions.arrays import Ints


@dataclass
class Monitor:
    """One monitor may follow several searches in turn, and then sums their work.

    Attributes:
        on_labels: is called on the searching thread with feasible labels, first after the quick descent and then
            whenever that search finds better ones. It may keep the array. None saves the cost of preparing labels.
        work: steps counted so far, in the seconds that they take on a typical core. No clock is read, so a seed
            gives one figure on any machine and any number of threads.
    """

    on_labels: Callable[[Ints], None] | None = None
    work: float = 0.0

    def report(self, labels: Callable[[], Ints]) -> None:
        """Pass on the labels that this function prepares, if anybody listens."""
        if self.on_labels is not None:
            self.on_labels(labels())
