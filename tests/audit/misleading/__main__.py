"""python -m tests.audit.misleading FILES [FIRST_SEED]"""

import sys
from collections import Counter

from tests.audit.misleading.verdicts import verdicts
from tests.audit.verdicts import CRASH, FALSE

FILES_PER_MODEL = 40


def main(files, first=0):
    counts = Counter()
    for seed in range(first, first + files // FILES_PER_MODEL):
        for verdict in verdicts(seed, FILES_PER_MODEL):
            counts[verdict.outcome] += 1
            if verdict.outcome in (FALSE, CRASH):
                print(f"{verdict.outcome} {verdict.seed} {verdict.backend}: {verdict.said}", flush=True)
    print(f"After {counts.total():,} files: {dict(counts)}")
    return int(counts[FALSE] + counts[CRASH] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])) if sys.argv[1:] else __doc__)
