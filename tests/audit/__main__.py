"""python -m tests.audit MODELS [FIRST_SEED] [PROCESSES]"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.audit.verdicts import CRASH, FALSE, NO_REFERENCE, RIGHT, UNDECIDED, WIDE_OPEN, verdicts

MOST_UNDECIDED = 0.02  # as a share of the solves


def main(models, first=0, processes=None):
    counts = Counter()
    with ProcessPoolExecutor(processes) as pool:
        for done, found in enumerate(pool.map(verdicts, range(first, first + models)), 1):
            for verdict in found:
                counts[verdict.outcome] += 1
                if verdict.outcome not in (RIGHT, NO_REFERENCE, WIDE_OPEN):
                    print(f"{verdict.outcome} {verdict.seed} {verdict.backend}: {verdict.said}", flush=True)
            if done % 500 == 0 or done == models:
                print(f"After {done:,} models: {dict(counts)}", flush=True)
    return int(counts[FALSE] + counts[CRASH] > 0 or counts[UNDECIDED] >= MOST_UNDECIDED * counts[RIGHT])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) if sys.argv[1:] else __doc__)
