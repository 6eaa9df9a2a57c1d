"""Solve a cvxpy problem that holds metric constraints."""

from dataclasses import replace
from typing import Any

import cvxpy as cp

from reductions.check.proof import Path
from reductions.forms.certificate import Certificate, Solution
from reductions.from_cvxpy.solve import last_certificate, record_certificate, solve_problem, verify_problem
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run

_STOCK_KEYWORDS = ("method", "solver", "solver_path", "gp", "qcp", "nlp", "requires_grad")
# These only tell cvxpy how to compile a model, which changes no answer.
_COMPILER_KEYWORDS = ("ignore_dpp", "enforce_dpp", "canon_backend", "solver_verbose", "bibtex", "use_quad_obj")


def solve(problem: cp.Problem, **options: Any) -> Certificate:
    r"""Solve a cvxpy problem without writing out its triangle inequalities, and return what is proven.

    As after any cvxpy solve, `problem.value`, `problem.status`, the variables' values and the constraints' duals are
    set. `problem.solve(method="metricopt", **options)` does the same and returns the value. The `Certificate` is then
    `problem.solver_stats.extra_stats`.

    Args:
        problem: any continuous problem that follows cvxpy's DCP rules, or a linear one with integers.
        **options: the keywords below, which the templates take too. None stands for the default, and an unknown option
            is an error. cvxpy's keywords for its compiler, such as `ignore_dpp`, are accepted.

    Keyword Args:
        backend: "auto", the default, chooses by the structure of the model. "highs" is HiGHS, for LPs and MILPs, and
            "conic" is Clarabel or SCS, for continuous models; both add rows as they are violated. "dykstra" projects on
            a working set of rows, for continuous models of any size. The SDP and set templates have their own.
        tol: the relative gap to reach, 1e-4 by default.
        time_limit: in seconds. At the limit, or at the first Ctrl-C, the best bounds so far come back. A second Ctrl-C
            raises. Reading a model, compiling a kernel and the last closures of a dense problem are not interrupted,
            and with thousands of points they add seconds.
        threads: by default the cores that the machine, a container or `OMP_NUM_THREADS` grants. Beyond rounding, the
            answer does not depend on it.
        max_iters: the most iterations of the solver, as in cvxpy: sweeps, rounds, steps or tree nodes. The status is
            then "user_limit".
        certify: in a tree search, use only steps that can be checked, and record them. The bound is then certified,
            and has a proof to save.
        verbose: True says which route was taken and why, and shows bounds, gap, rows and time as they change. By
            default, a solve that lasts over a few seconds in a terminal or a notebook shows one line of progress.
            False hides it.
        callback: it is called with each `Progress`, and stops the solve by returning True.
        warm_start: True goes on from the last solve of the same model, or from values that were given to its variables.
            A `Certificate` goes on from that solve. The data may have changed, and constraints may have been added or
            removed. Where the method takes no warm start, or the earlier solve does not fit, a warning says so.
        seed: for rounding and local search, a whole number or a NumPy generator to draw one from; 0 by default. The
            same graph and seed give the same clusters in any order of rows, and on any number of threads.
        executor: a `concurrent.futures` executor or a Dask client, for the independent pieces of a solve: components,
            starts and annealing chains. A task uses one thread, unless `threads` is given.
        shards: the number of parts into which one connected sparse clustering problem is split, each kept on a worker
            of the Dask client given as `executor`.
        checkpoint: a file to save to as the solve goes, and to resume from if it exists. It selects "dykstra", and
            solves all components together in this process.
        gamma: run the regularised method as published, which adds a fixed quadratic term to an LP or QP. Larger is
            closer to the declared problem, and slower. The paper uses 1 for correlation clustering, 2 for modularity
            and 5 for sparsest cut. `tol` then limits :math:`|Q - D| / |D|`, for the regularised objective Q and its
            dual value D without their constant. Every pair takes about 250 bytes, and integers are refused.
            Without `gamma`, the solve finds the true optimum and is faster.
        gamma_weights: the weights W of that term: a positive number, a symmetric n x n matrix or its vector of pairs.
            A cost :math:`w |x - d|` gets :math:`W (x - d)^2 / \gamma`, with W = w by default, and so does a linear cost
            that drives x to a bound d in a model without linear rows. Any other linear cost c gets
            :math:`W x^2 / (2 \gamma)`, with :math:`W = |c|`, or the mean cost over n where c is 0. A square gets a term
            only if W is given.
        cyclic: visit every triangle in every pass, as published, on one thread. It has the same limit as the working
            set. It needs `gamma` unless every variable has a square, and a symmetric metric on all pairs.
        violation_tol: under `gamma`, the largest excess of a row, in the units of the model. By default it is `tol`
            times the largest variable.

    Raises:
        ValueError: before any work, for NaN or infinite data other than a limit, a wrong shape, a model that is not
            DCP, a Parameter without a value, a problem too large for memory, or a backend that cannot take the model.

    Examples:
        >>> import cvxpy as cp, metricopt as mo
        >>> x = cp.Variable(3)
        >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 1, 5])), [mo.MetricConstraint(x)])
        >>> mo.solve(problem, backend="dykstra", tol=1e-6).status
        'optimal'
        >>> x.value.round(2)
        array([2., 2., 4.])

    References:
        Veldt, Gleich, Wirth and Saunderson (2019), for Dykstra's method on metrics and for `gamma`.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(
            f"Expected a cvxpy Problem; got {type(problem).__name__}. A template has its own solve(), "
            "and its cvxpy model is template.problem."
        )
    maximize = isinstance(problem.objective, cp.Maximize)
    options = _without_cvxpy_keywords(problem, options)
    with Run(parse_options(options), maximize=maximize, previous=last_certificate(problem)) as run:
        certificate = run.certificate(solve_problem(problem, run))
    record_certificate(problem, certificate)
    return certificate


def _without_cvxpy_keywords(problem: cp.Problem, options: dict[str, Any]) -> dict[str, Any]:
    """Return our own options, once those of cvxpy's `solve` have had their due."""
    if options.get("enforce_dpp") and not problem.is_dpp():
        raise cp.error.DPPError("enforce_dpp=True was given, and the problem does not follow cvxpy's DPP rules.")
    for name in _STOCK_KEYWORDS:
        if options.get(name):
            raise ValueError(
                f"{name}= is for cvxpy's own solvers. Leave it out, or call problem.solve({name}=...) alone."
            )
    ours = {name: value for name, value in options.items() if name not in _COMPILER_KEYWORDS + _STOCK_KEYWORDS}
    return {**ours, "verbose": True} if options.get("solver_verbose") else ours


def solve_in_run(problem: cp.Problem, X: cp.Expression, run: Run) -> Solution:
    """For templates: solve within an open run, as a minimisation whose point is the value of X."""
    _require_same_sense(problem, run)
    solution = solve_problem(problem, run)
    return replace(solution, point=X.value)


def verify_in_run(problem: cp.Problem, path: Path, run: Run) -> Solution:
    _require_same_sense(problem, run)
    return verify_problem(problem, path, run)


def _require_same_sense(problem: cp.Problem, run: Run) -> None:
    if isinstance(problem.objective, cp.Maximize) != run.maximize:
        raise ValueError(
            f"The template has maximize = {run.maximize}, but declare() returns a problem that does the opposite."
        )


class Problem(cp.Problem):
    """A `cvxpy.Problem` that metricopt solves by default, for code that calls a bare `solve()`.

    Args:
        objective, constraints: as for `cvxpy.Problem`.

    Examples:
        >>> import cvxpy as cp, metricopt as mo
        >>> x = cp.Variable(3)
        >>> problem = mo.Problem(cp.Minimize(cp.norm1(x - [1, 1, 5])), [mo.MetricConstraint(x)])
        >>> round(float(problem.solve()), 3), problem.solver_stats.extra_stats.certified
        (3.0, True)
    """

    def solve(self, *args: Any, **options: Any) -> Any:
        """Solve as `metricopt.solve` does, and return the optimal value.

        Args:
            *args: a solver, as for cvxpy. With one, or with a keyword such as `solver` or `method`, cvxpy solves.
            **options: those of `metricopt.solve`, or of cvxpy if it solves.

        Examples:
            >>> import cvxpy as cp, metricopt as mo
            >>> x = cp.Variable(3)
            >>> problem = mo.Problem(cp.Maximize(x[0]), [mo.MetricConstraint(x), x[1:] <= 1])
            >>> round(float(problem.solve(backend="highs")), 3), round(float(problem.solve(solver=cp.CLARABEL)), 3)
            (2.0, 2.0)
        """
        if args or any(options.get(name) for name in _STOCK_KEYWORDS):
            return super().solve(*args, **options)
        return _solve_method(self, **options)

    def __neg__(self) -> "Problem":
        return self._as_ours(super().__neg__())

    def __add__(self, other: Any) -> "Problem":
        return self._as_ours(super().__add__(other))

    def __radd__(self, other: Any) -> "Problem":
        return self._as_ours(
            cp.Problem.__add__(other, self) if isinstance(other, cp.Problem) else super().__radd__(other)
        )

    def __sub__(self, other: Any) -> "Problem":
        return self._as_ours(super().__sub__(other))

    def __rsub__(self, other: Any) -> "Problem":
        return self._as_ours(
            cp.Problem.__sub__(other, self) if isinstance(other, cp.Problem) else super().__rsub__(other)
        )

    def __mul__(self, other: Any) -> "Problem":
        return self._as_ours(super().__mul__(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Problem":
        return self._as_ours(super().__truediv__(other))

    def _as_ours(self, problem: Any) -> Any:
        return Problem(problem.objective, problem.constraints) if type(problem) is cp.Problem else problem


def _solve_method(problem: cp.Problem, **options: Any) -> float | None:
    solve(problem, **options)
    return problem.value


cp.Problem.register_solve("metricopt", _solve_method)
