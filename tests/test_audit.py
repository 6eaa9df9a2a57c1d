"""The first few hundred models of `make audit`."""

from collections import Counter

import pytest

from tests.audit.verdicts import CRASH, FALSE, RIGHT, UNDECIDED, verdicts

MODELS = 100  # in each test


@pytest.mark.parametrize("first", [0, MODELS])
def test_no_backend_makes_a_false_claim(first):
    found = [verdict for seed in range(first, first + MODELS) for verdict in verdicts(seed, most_iterations=1500)]
    assert [verdict for verdict in found if verdict.outcome in (FALSE, CRASH)] == []
    counts = Counter(verdict.outcome for verdict in found)
    assert counts[RIGHT] > 2.5 * MODELS and counts[UNDECIDED] < 0.06 * counts[RIGHT]
