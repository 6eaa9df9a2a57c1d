"""python -m tests.audit MODELS [FIRST_SEED] [PROCESSES] [ITERATIONS]

With ITERATIONS the audit is quicker: each model goes to one backend, which stops after so many.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.audit.verdicts import CRASH, FALSE, NO_REFERENCE, RIGHT, UNDECIDED, WIDE_OPEN, verdicts

MOST_UNDECIDED = 0.02  # as a share of the solves


def main(models, first=0, processes=None, iterations=None):
    judge = partial(verdicts, most_iterations=iterations, one_backend=True) if iterations else verdicts
    counts = Counter()
    with ProcessPoolExecutor(processes) as pool:
        for done, found in enumerate(pool.map(judge, range(first, first + models)), 1):
            for verdict in found:
                counts[verdict.outcome] += 1
                if verdict.outcome not in (RIGHT, NO_REFERENCE, WIDE_OPEN):
                    print(f"{verdict.outcome} {verdict.seed} {verdict.backend}: {verdict.said}", flush=True)
            if done % 500 == 0 or done == models:
                print(f"After {done:,} models: {dict(counts)}", flush=True)
    is_weak = not iterations and counts[UNDECIDED] >= MOST_UNDECIDED * counts[RIGHT]
    return int(counts[FALSE] + counts[CRASH] > 0 or is_weak)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) if sys.argv[1:] else __doc__)
