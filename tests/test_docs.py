"""The pages and the examples run, and print what they show. In shown output, `...` matches anything."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import metricopt as mo

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
FENCE = re.compile(r"^```.*?^```\n", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    plt.switch_backend("Agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def read(path):
    return path.read_text(encoding="utf-8")


def assert_shown(printed, shown):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), f"It shows\n{shown}\nbut prints\n{printed}"


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(read(page))], ids=lambda page: page.name)
def test_a_page_shows_what_its_code_prints(page, capsys):
    names = {"__name__": "__main__"}
    for code, shown in BLOCK.findall(read(page)):
        exec(compile(code, page.name, "exec"), names)
        assert_shown(capsys.readouterr().out, shown)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_shows_what_it_prints(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    _, comment = read(example).split("# It prints:\n")
    assert_shown(capsys.readouterr().out, re.sub(r"^#", "", comment, flags=re.MULTILINE))
    assert plt.get_fignums() or example.name == "demo.py", "the gallery needs a picture"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", read(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", read(ROOT / "docs" / "api.rst"), re.MULTILINE)
    assert sorted(listed) == sorted(dir(mo))


def test_the_first_page_leads_to_every_template_and_page():
    index = read(ROOT / "docs" / "index.md")
    classes = [name for name in mo.__all__ if isinstance(getattr(mo, name), type)]
    templates = [name for name in classes if getattr(mo, name).__module__.startswith("metricopt.templates")]
    assert [name for name in templates if f"[`{name}`]" not in index] == ["Template"]
    assert [page.name for page in PAGES if f"{page.name})" not in index] == ["README.md", "index.md"]
