"""python -m tests.written_files [COUNT [FIRST_SEED]]"""

import sys
import tempfile
from pathlib import Path

from tests.written_files import try_file

count = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
told = misread = 0
for seed in range(first, first + count):
    with tempfile.TemporaryDirectory() as folder:
        outcome = try_file(seed, Path(folder))
    if outcome.messages or not outcome.is_right:
        verdict = {True: "right", False: "wrong", None: "refused"}[outcome.is_right]
        print(seed, outcome.writer, verdict, " ".join(outcome.messages).replace(folder, "") or "IN SILENCE")
        told += bool(outcome.messages)
        misread += not outcome.messages
print(f"Of {count} files, {misread} are misread in silence, and {told} ({told / count:.2%}) draw a message.")
sys.exit(bool(misread) or told >= 0.02 * count)
