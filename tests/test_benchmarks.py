"""A failure in a benchmark must show, and the page and the README must show what was measured."""

import math
import re

import numpy as np
import pytest

import metricopt as mo
from benchmarks import __main__ as command
from benchmarks import catalogue, peers, results
from benchmarks.harness import Bench, median_round
from benchmarks.page import charts, text
from benchmarks.page.panels import families


def test_the_median_round_is_returned_whole():
    assert median_round([("a", 3.0), ("b", 1.0), ("c", 2.0)], lambda one: one[1]) == ("c", 2.0)


@pytest.mark.parametrize("place", range(5))
def test_a_failed_round_is_not_hidden_by_the_median(place):
    rounds = [1.0, 2.0, 3.0, 4.0, 5.0]
    rounds[place] = math.nan
    assert math.isnan(median_round(rounds, float))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command into `tmp_path`, with these functions in place of the suites of their names."""
    for name in command._FOLDERS:
        (tmp_path / name).mkdir()
    monkeypatch.setattr(Bench, "one_pass", lambda *_: 0.25)

    def run(*flags, **suites):
        for name, suite in suites.items():
            monkeypatch.setattr(f"benchmarks.suites.{name}.run", suite)
        folders = ["--data", str(tmp_path), "--output", str(tmp_path)]
        monkeypatch.setattr("sys.argv", ["benchmarks", *suites, *folders, *flags])
        command.main()
        return results.load(tmp_path / results.FILE)

    return run


def _reading(seconds):
    return lambda bench: bench.table("Edge lists", "How.", [{"s": seconds, "m": np.int64(3), "lost": math.nan}])


def test_each_suite_is_replaced_alone(run):
    first = run(reading=_reading(1.0), regularised=_reading(2.0))
    second = run("--page", reading=_reading(math.inf))
    assert second["regularised"] == first["regularised"] and first["regularised"]["selection"] == "full"
    assert second["reading"]["tables"]["Edge lists"] == {"method": "How.", "rows": [{"s": "inf", "m": 3, "lost": None}]}
    assert second["reading"]["selection"] == "page" and all(second["reading"][key] for key in ("date", "commit"))


def test_a_failed_suite_fails_the_command_and_costs_no_results(run, tmp_path):
    before = run(reading=_reading(1.0))
    with pytest.raises(SystemExit, match="earlier results: reading"):
        run(reading=lambda bench: 1 / 0, regularised=_reading(2.0))
    after = results.load(tmp_path / results.FILE)
    assert after["reading"] == before["reading"] and "regularised" in after


def test_results_are_saved_before_the_next_suite_starts(run, tmp_path):
    def interrupted(bench):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(reading=_reading(1.0), regularised=interrupted)
    assert list(results.load(tmp_path / results.FILE)) == ["reading"]


def test_a_file_of_another_version_is_refused_and_kept(run, tmp_path):
    path, stored = tmp_path / results.FILE, '{"format": "metricopt benchmarks", "version": 2, "suites": {}}'
    path.parent.mkdir()
    path.write_text(stored)
    with pytest.raises(ValueError, match="version 1"):
        run(reading=_reading(1.0))
    assert path.read_text() == stored


def test_the_page_says_where_a_peer_wins_and_what_was_not_reached(run, tmp_path):
    def suite(bench):
        row = {"graph": "vassar85", "nodes": 100, "LP s": math.nan, "times the published work": math.nan}
        bench.table("Sparsest cut", "One solve.", [row])
        times = {"metricopt": "3", "quick": "0.5", "stopped": "> 1", "broken": "failed", "slow": "1,200"}
        rows = [{"graph": "ring", "solver": solver, "seconds": time} for solver, time in times.items()]
        bench.table("The Leighton-Rao LP beside the peers", "A race.", rows)
        bench.target("A goal of ours", "far off", False)

    (tmp_path / "README.md").write_text("Before\n<!-- figures -->\nstale\n<!-- /figures -->\nAfter\n")
    run(sparsest_cut=suite)
    page, readme = ((tmp_path / name).read_text() for name in ("docs/benchmarks.md", "README.md"))
    assert re.findall(r"^- .* is faster.*", page, re.MULTILINE) == [
        "- The Leighton-Rao LP: quick is faster on ring, by up to 6 times."
    ]
    assert "A goal of ours" not in page and "email" not in page
    assert readme.startswith("Before") and readme.endswith("After\n") and "stale" not in readme
    assert all("| sparsest cut LP of vassar85, 100 nodes | 5e5 |  | not reached |" in one for one in (page, readme))
    assert [path.name for path in (tmp_path / "docs" / text.CHARTS).iterdir()] == ["sparsest-cut.png"]


def test_the_page_its_charts_and_the_readme_show_the_committed_results():
    suites, docs = results.load(results.ROOT / results.FILE), results.ROOT / "docs"
    page, readme = (path.read_text(encoding="utf-8") for path in (docs / "benchmarks.md", results.ROOT / "README.md"))
    remedy = "Run `python -m benchmarks --draw`."
    assert suites and all(suite["selection"] != "quick" for suite in suites.values())
    assert page == text.page(suites) and readme == text.readme(readme, suites), remedy
    assert all(charts.is_current(one, docs / text.CHARTS / f"{one.slug}.png") for one in families(suites)), remedy


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", catalogue.CATALOGUE)
def test_each_model_of_the_catalogue_has_the_optimum_that_a_peer_finds(name):
    ours = mo.solve(catalogue.build(name, 12), tol=1e-3)
    theirs = peers.solve_explicitly(catalogue.build(name, 12), peers.CLARABEL, tol=1e-7)["objective"]
    assert ours.status == "optimal" and ours.lower - 1e-4 <= theirs <= ours.upper + 1e-4
