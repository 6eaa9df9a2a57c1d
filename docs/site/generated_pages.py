"""Pages that are written at each build: the papers, the flags of the command, and a copy of CONTRIBUTING.md."""

import contextlib
import inspect
import io
import re
import tomllib
import unicodedata
from pathlib import Path
from unittest import mock

from sphinx.util import logging

import metricopt as mo
from metricopt.cli import arguments

ROOT = Path(__file__).parents[2]


def papers():
    """Each paper of papers.toml, with the public names, pages, examples and modules that cite it."""
    texts = {link: _plain(text) for link, text in _citing_texts()}
    lines = ["# Papers", "The methods come from these papers. To cite metricopt itself, use `CITATION.cff`."]
    for topic, titles in tomllib.loads((ROOT / "docs/site/papers.toml").read_text("utf-8")).items():
        lines.append(f"## {topic}")
        for paper, title in sorted(titles.items()):
            authors, year = paper.rsplit(" ", 1)
            citation = re.compile(rf"\b{re.split(',| and | et al', _plain(authors))[0]}\b[^\d;]{{0,90}}{year}")
            users = [link for link, text in texts.items() if citation.search(text)]
            if not users:
                logging.getLogger(__name__).warning(f"nothing cites {paper}: take it out of papers.toml")
            lines.append(f"- **{authors} ({year}).** {title}.\\\n  Used in {', '.join(users)}.")
    return "\n\n".join(lines)


def _citing_texts():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
        for package in ("metricopt", "reductions")
        for path in sorted((ROOT / package).rglob("*.py"))
    }
    for name in sorted(mo.__all__):
        modules.pop(getattr(mo, name).__module__, None)
        yield f"{{py:obj}}`{name} <metricopt.{name}>`", inspect.getsource(getattr(mo, name))
    for path in sorted((ROOT / "docs").glob("*.md")):
        yield f"[](/{path.name})", path.read_text("utf-8")
    for path in sorted((ROOT / "examples").glob("*.py")):
        if path.name != "demo.py":
            yield f"[](/generated/gallery/{path.stem}.rst)", path.read_text("utf-8")
    yield from ((f"`{module}`", text) for module, text in modules.items())


def _plain(text):
    """On one line, and without accents."""
    return " ".join(unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().split())


def flags():
    lines = ["# Flags of the command", "What `metricopt COMMAND --help` prints. See also [](/command-line.md)."]
    for command in arguments._COMMANDS:
        shown = io.StringIO()
        terminal = mock.patch.dict("os.environ", COLUMNS="88", NO_COLOR="1")
        with terminal, contextlib.redirect_stdout(shown), contextlib.suppress(SystemExit):
            arguments.parse([command, "--help"])
        lines += [f"## {command}", f"```text\n{shown.getvalue()}```"]
    return "\n\n".join(lines)


def contributing():
    return (ROOT / "CONTRIBUTING.md").read_text("utf-8").replace("](docs/", "](/").replace("](/site/", "](site/")


def write_pages(app):
    folder = app.srcdir / "generated"
    folder.mkdir(exist_ok=True)
    for page in (papers, flags, contributing):
        (folder / f"{page.__name__}.md").write_text(page(), "utf-8")


def setup(app):
    app.connect("builder-inited", write_pages)
