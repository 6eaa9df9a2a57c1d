"""One template along a path of parameter values."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from metricopt.result import Result
from metricopt.templates.base import Template
from reductions.forms.certificate import Certificate
from reductions.runtime.run import Run

_CHAIN_LENGTH = 4  # values in a chain of warm starts: fixed, so that no answer depends on the number of workers
_FOR_THE_WHOLE_SWEEP = ("executor", "threads", "time_limit", "verbose", "warm_start")


class _WarmChain(NamedTuple):
    models: list[Template]
    options: Mapping[str, Any]
    warm: bool


def sweep(template: Callable[[Any, Any], Template], graph: Any, values: Iterable[Any], **options: Any) -> list[Result]:
    """Solve `template(graph, value)` for each value, and return the Results in order.

    The values are taken in chains of four, and each solve starts from the one before it in its chain, so list
    neighbouring values together. Chains run side by side, on this machine's threads or on an `executor`, with the same
    results either way.

    Args:
        template: a template, or any function of the graph and a value that returns one.
        graph: its first argument.
        values: those of its second, such as `lam` or `resolution`.
        **options: those of its `solve`, but for `callback`, `checkpoint` and `shards`. `warm_start=False` starts each
            solve afresh. `time_limit` is for the whole sweep, and values that it does not reach get a quick answer with
            the status "user_limit".

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> path = mo.sweep(mo.LambdaCC, nx.barbell_graph(3, 0), [0.05, 0.5])
        >>> [len(result.clusters) for result in path]
        [1, 2]

    References:
        Veldt, Gleich and Wirth (2018), for the LambdaCC path.
    """
    if not callable(template):
        raise TypeError(f"Pass the template itself, as in sweep(mo.LambdaCC, graph, values); got {template!r}.")
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise TypeError(f"values must list the parameter's values, as in [0.1, 0.2]; got {values!r}.")
    for name in ("callback", "checkpoint", "shards"):
        if options.get(name) is not None:
            raise ValueError(f"{name} follows a single solve, so a sweep does not take it. Solve the values in a loop.")
    if isinstance(options.get("warm_start"), Certificate):
        raise ValueError("A sweep makes its own warm starts: warm_start must be True or False.")
    models = [template(graph, value) for value in values]
    if not models:
        raise ValueError("There are no values to sweep over.")
    each = {name: value for name, value in options.items() if name not in _FOR_THE_WHOLE_SWEEP}
    warm = options.get("warm_start") is not False
    chains = [_WarmChain(models[i : i + _CHAIN_LENGTH], each, warm) for i in range(0, len(models), _CHAIN_LENGTH)]
    own = inspect.signature(models[0].solve).parameters
    with models[0]._open({name: value for name, value in options.items() if name not in own}) as run:
        each["seed"] = run.options.seed  # A generator is drawn from once, not by each chain in its own time.
        run.note(f"Sweeping {len(models)} values in {len(chains)} chains.")
        results = [result for chain in run.spread(_solve_chain, chains) for result in chain]
        for result in results:
            run.note(repr(result))
    return results


def _solve_chain(chain: _WarmChain, run: Run) -> list[Result]:
    results: list[Result] = []
    for model in chain.models:
        previous = results[-1].relaxation if results and chain.warm else None
        limit = run.remaining if math.isfinite(run.remaining) else None
        with run.enclosing():
            results.append(
                model.solve(**chain.options, threads=run.pool.threads, warm_start=previous, time_limit=limit)
            )
    return results
