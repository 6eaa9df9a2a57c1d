"""Each public docstring names every argument, and has an example that runs by itself and prints what it shows."""

import dataclasses
import doctest
import inspect
import re

import matplotlib
import pytest
from matplotlib import pyplot

import metricopt as mo
from reductions.runtime.options import Options

RECORDS = (mo.Certificate, mo.Result)  # users read their attributes, and never build them


def _is_ours(thing):
    """What `MetricConstraint` inherits is there for cvxpy to call."""
    return (getattr(thing, "__module__", None) or "").startswith(("metricopt", "reductions.forms"))


def _public():
    """Each public function, class and method, with its docstring. An override without one has its parent's."""
    found = {name: getattr(mo, name) for name in mo.__all__}
    for module in (mo.estimators, mo.plot, mo.sets):
        found |= {f"{module.__name__[10:]}.{name}": getattr(module, name) for name in module.__all__}
    for owner, kind in list(found.items()):
        for name, method in inspect.getmembers(kind, inspect.isfunction) if inspect.isclass(kind) else ():
            if name[0] != "_" and _is_ours(method):
                found[f"{owner}.{name}"] = method
    return {name: (thing, inspect.getdoc(thing) or "") for name, thing in found.items()}


PUBLIC = _public()
DISTINCT = {text: name for name, (_, text) in reversed(PUBLIC.items())}


def _described(text, section):
    """The names that a section of a docstring in Google's style describes."""
    body = re.search(rf"^{section}:\n((?:    .*\n|\n)*)", text + "\n", re.MULTILINE)
    heads = re.findall(r"^    ([\w*, ]+?):", body[1] if body else "", re.MULTILINE)
    return {name.strip(" *") for head in heads if head[0] != " " for name in head.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_described_and_no_other(name):
    thing, text = PUBLIC[name]
    if thing in RECORDS:
        assert _described(text, "Attributes") == {f.name for f in dataclasses.fields(thing) if f.name[0] != "_"}
    else:
        assert _described(text, "Args") == set(inspect.signature(thing).parameters) - {"self"}


def test_solve_describes_every_option():
    assert _described(inspect.getdoc(mo.solve), "Keyword Args") >= {field.name for field in dataclasses.fields(Options)}


@pytest.mark.parametrize(
    "name", [name for name in mo.__all__ if mo.Template in getattr(PUBLIC[name][0], "__mro__", ())[1:]]
)
def test_a_template_has_its_formula_and_source(name):
    text = PUBLIC[name][1]
    assert ".. math::" in text and re.search(r"^References:\n.*\(\d{4}\)", text, re.MULTILINE)


@pytest.mark.parametrize("text", DISTINCT, ids=DISTINCT.get)
def test_the_example_prints_what_it_shows(text, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, DISTINCT[text], None, 0), []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    pyplot.close("all")
    assert "\nExamples:\n" in text and outcome.attempted > 0
    assert outcome.failed == 0, "".join(report)
