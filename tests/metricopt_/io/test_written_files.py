"""What seven libraries write is read rightly, or draws a message, and few files draw one."""

from tests.written_files import try_file


def test_no_file_is_misread_in_silence(tmp_path):
    outcomes = {seed: try_file(seed, tmp_path) for seed in range(380)}
    told = {seed: outcome for seed, outcome in outcomes.items() if outcome.messages}
    assert [seed for seed, outcome in outcomes.items() if not outcome.is_right and seed not in told] == []
    assert len(told) < 0.02 * len(outcomes), told
