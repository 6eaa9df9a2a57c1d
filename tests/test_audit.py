"""The first few hundred models, and forged proofs, of `make audit`."""

from collections import Counter

from tests.audit.misleading import verdicts as misleading
from tests.audit.verdicts import CRASH, FALSE, RIGHT, UNDECIDED, verdicts

MODELS = 200


def test_no_backend_makes_a_false_claim():
    """Each model goes to one backend, in turn."""
    found = [verdict for seed in range(MODELS) for verdict in verdicts(seed, most_iterations=1000, one_backend=True)]
    assert [verdict for verdict in found if verdict.outcome in (FALSE, CRASH)] == []
    counts = Counter(verdict.outcome for verdict in found)
    assert counts[RIGHT] > 0.83 * MODELS and counts[UNDECIDED] < 0.06 * MODELS


def test_no_forged_proof_gives_a_false_claim():
    found = [verdict for seed in range(20) for verdict in misleading.verdicts(seed, files=20)]
    assert [verdict for verdict in found if verdict.outcome in (FALSE, CRASH)] == []
    assert Counter(verdict.outcome for verdict in found)[RIGHT] > 0.9 * len(found)
