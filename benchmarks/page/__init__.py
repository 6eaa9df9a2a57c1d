"""From the file of results to docs/benchmarks.md, its charts and the README's figures."""

from pathlib import Path

from benchmarks import results
from benchmarks.page import charts, text
from benchmarks.page.panels import families


def write(root: Path) -> None:
    suites, folder = results.load(root / results.FILE), root / "docs" / text.CHARTS
    folder.mkdir(parents=True, exist_ok=True)
    drawn = {folder / f"{family.slug}.png": family for family in families(suites)}
    for stale in set(folder.glob("*.png")) - set(drawn):
        stale.unlink()
    for path, family in drawn.items():
        if not charts.is_current(family, path):
            charts.draw(family, path)
    (root / "docs" / "benchmarks.md").write_text(text.page(suites), encoding="utf-8")
    if (readme := root / "README.md").exists():
        readme.write_text(text.readme(readme.read_text(encoding="utf-8"), suites), encoding="utf-8")
