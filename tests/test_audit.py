"""The first few hundred models of `make audit`."""

from collections import Counter

from tests.audit.verdicts import CRASH, FALSE, RIGHT, UNDECIDED, verdicts

MODELS = 200


def test_no_backend_makes_a_false_claim():
    """Each model goes to one backend, in turn."""
    found = [verdict for seed in range(MODELS) for verdict in verdicts(seed, most_iterations=1000, one_backend=True)]
    assert [verdict for verdict in found if verdict.outcome in (FALSE, CRASH)] == []
    counts = Counter(verdict.outcome for verdict in found)
    assert counts[RIGHT] > 0.88 * MODELS and counts[UNDECIDED] < 0.06 * MODELS
