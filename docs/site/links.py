"""The pages link to files, as suits the repository. On the site, those links lead to the reference and the gallery."""

import re

from sphinx.util.nodes import make_refnode

_PAGE_RULES = {
    r"\[`(?:mo\.)?([\w.]+)`\]\(\.\./(?:metricopt|reductions)/[\w/]+\.py\)": r"{py:obj}`\1 <metricopt.\1>`",
    r"\]\(\.\./examples/(\w+)\.py\)": r"](/generated/gallery/\1.rst)",
    r"\]\(\.\./examples\)": "](/generated/gallery/index.rst)",
    r"\]\(\.\./CONTRIBUTING\.md": "](/generated/contributing.md",
    r"\]\(site/papers\.toml\)": "](/generated/papers.md)",
}
_EXPECTED_OUTPUT = re.compile(r"^ *# It prints:\n(?: *#.*\n)+", re.MULTILINE)


def rewrite_page(app, name, source):
    if name.startswith("generated/gallery/"):
        # The gallery shows the output of its own run.
        source[0] = _EXPECTED_OUTPUT.sub("", source[0])
    for pattern, replacement in _PAGE_RULES.items():
        source[0] = re.sub(pattern, replacement, source[0])
    if name == "index":
        source[0] += "\n```{eval-rst}\n.. include:: site/contents.rst\n```\n"


def rewrite_docstring(app, what, name, member, options, lines):
    lines[:] = [re.sub(r"`?\bdocs/([\w-]+)\.md\b`?", r":doc:`/\1`", line) for line in lines]


def find_by_ending(app, env, node, text):
    """`Graph` and `sets.cut` are documented under longer names."""
    target = node["reftarget"].removeprefix("metricopt.")
    if node.get("refdomain") != "py" or not (target[:1].isupper() or "." in target):
        return None
    found = [entry for name, entry in env.domains["py"].objects.items() if name.endswith(f".{target}")]
    if len({entry.node_id for entry in found}) != 1:
        return None
    return make_refnode(app.builder, node["refdoc"], found[0].docname, found[0].node_id, text)


def check_reference(app, domain, node):
    """Backticks in a docstring may hold anything, but a page's link to a public name must resolve."""
    if domain and domain.name == "py" and not node.get("refexplicit"):
        return True
    return None


def setup(app):
    app.connect("source-read", rewrite_page)
    app.connect("autodoc-process-docstring", rewrite_docstring)
    app.connect("missing-reference", find_by_ending)
    app.connect("warn-missing-reference", check_reference)
