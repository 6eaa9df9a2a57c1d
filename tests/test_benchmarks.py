"""A failure in a benchmark must show."""

import math

import pytest

import metricopt as mo
from benchmarks import __main__ as command
from benchmarks import catalogue, peers
from benchmarks.harness import median_round
from benchmarks.suites import nearness


def test_the_median_round_is_returned_whole():
    assert median_round([("a", 3.0), ("b", 1.0), ("c", 2.0)], lambda one: one[1]) == ("c", 2.0)


@pytest.mark.parametrize("place", range(5))
def test_a_failed_round_is_not_hidden_by_the_median(place):
    rounds = [1.0, 2.0, 3.0, 4.0, 5.0]
    rounds[place] = math.nan
    assert math.isnan(median_round(rounds, float))


def test_a_failed_suite_is_reported_and_fails_the_command(tmp_path, monkeypatch):
    for name in command._FOLDERS:
        (tmp_path / name).mkdir()
    output = tmp_path / "report.md"
    monkeypatch.setattr(nearness, "run", lambda bench: 1 / 0)
    monkeypatch.setattr(command, "report", lambda bench, seconds: str(bench.targets))
    monkeypatch.setattr("sys.argv", ["benchmarks", "nearness", "--data", str(tmp_path), "--output", str(output)])
    with pytest.raises(SystemExit, match="failed: nearness"):
        command.main()
    assert "it failed" in output.read_text()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", catalogue.CATALOGUE)
def test_each_model_of_the_catalogue_has_the_optimum_that_a_peer_finds(name):
    ours = mo.solve(catalogue.build(name, 12), tol=1e-3)
    theirs = peers.solve_explicitly(catalogue.build(name, 12), peers.CLARABEL, tol=1e-7)["objective"]
    assert ours.status == "optimal" and ours.lower - 1e-4 <= theirs <= ours.upper + 1e-4
