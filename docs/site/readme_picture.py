"""Draw docs/karate.png, by running the README's own model: python docs/site/readme_picture.py"""

import re
from pathlib import Path

from matplotlib.figure import Figure

import metricopt as mo

ROOT = Path(__file__).parents[2]

model = {}
exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1], model)
graph, solved = model["G"], model["X"].value
assert abs(solved - solved.round()).max() < 0.01, "the caption says that X is all 0 and 1"

figure = Figure(figsize=(8, 3.7), layout="constrained")
left, right = figure.subplots(1, 2)
result = mo.Modularity(graph).round(solved)
mo.plot.matrix(result, ax=left).set_title("X, ordered by cluster")
mo.plot.graph(result, graph, ax=right).set_title(f"Modularity {result.objective:.4f}")
figure.savefig(ROOT / "docs" / "karate.png", dpi=100)
