"""What a run may spend beside time: counted work, and iterations."""

import math
import threading


class Budget:
    """Work is in seconds of one thread of the benchmark machine, but it is counted and never timed.

    So a solve that ends on its budget gives the same answer on any machine, under any load.
    """

    def __init__(self, work: float = math.inf) -> None:
        self.work = work
        self.spent = 0.0
        self.is_out_of_iterations = False
        self._lock = threading.Lock()

    @property
    def left(self) -> float:
        return max(self.work - self.spent, 0.0)

    def spend(self, work: float) -> None:
        with self._lock:
            self.spent += work

    def absorb(self, part: "Budget") -> None:
        """Take over what a part of the run has used."""
        self.spend(part.spent)
        if part.is_out_of_iterations:
            self.is_out_of_iterations = True
