"""Small convex programs on Clarabel, or on SCS for a large semidefinite cone, with triangle rows generated lazily."""

import math
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.forms.answer import Answer, Ending
from reductions.forms.metric_program import MetricProgram
from reductions.runtime.memory import require_memory
from reductions.runtime.run import Run
from reductions.solvers.stock.row_generation import MasterAnswer, RowGeneration
from reductions.solvers.stock.standard_form import StandardForm

_CLARABEL_ENDINGS = {
    "PrimalInfeasible": Ending.NO_POINT,
    "AlmostPrimalInfeasible": Ending.NO_POINT,
    "DualInfeasible": Ending.NO_BOUND,
    "AlmostDualInfeasible": Ending.NO_BOUND,
    "CallbackTerminated": Ending.STOPPED,
}
_CLARABEL_CONES = {
    "zero": clarabel.ZeroConeT,
    "nonneg": clarabel.NonnegativeConeT,
    "soc": clarabel.SecondOrderConeT,
    "psd": clarabel.PSDTriangleConeT,
    "exp": lambda _: clarabel.ExponentialConeT(),
    "pow": clarabel.PowerConeT,
}
_SCS_ENDINGS = {-1: Ending.NO_BOUND, -6: Ending.NO_BOUND, -2: Ending.NO_POINT, -7: Ending.NO_POINT}
_SCS_INTERRUPTED = -5
_TOLERANCE = 1e-10  # of Clarabel
_SCS_TOLERANCE = 1e-3  # as a share of tol, since mending the answer to a proof costs some accuracy
_FARTHEST = 1e7  # a scaled limit beyond this spoils the tolerances, so it is left to the repair and the checker
_FEW_ROWS = 1500  # so few that further rounds cost more than all of them
_LARGEST_DENSE_CONE = 50  # an interior point step on a k x k semidefinite cone costs k^6
_BYTES_PER_FACTOR_ENTRY = 8  # the triangle rows on p pairs fill most of a p x p factor, of which half is stored

Cones = list[tuple[str, Any]]


def solve(program: MetricProgram, run: Run) -> Answer:
    if program.is_integer:
        raise ValueError('backend="conic" takes no integer or boolean variables. Use backend="highs".')
    search = RowGeneration(program, run, _ConicMaster)
    return search.answer(search.relax())


class _ConicMaster:
    """An interior point method cannot resume, so each round is a fresh solve."""

    name = "conic"
    foresight = 1.0

    def __init__(self, form: StandardForm, run: Run) -> None:
        self._form = form
        self._run = run
        # Bounds become rows, ahead of the others.
        self._rows = sp.vstack([sp.eye_array(len(form.costs)), form.rows], format="csr")
        self._lower = np.concatenate([form.lower, form.row_lower])
        self._upper = np.concatenate([form.upper, form.row_upper])
        self._added = 0

    def add_rows(self, rows: sp.csr_array, upper: Floats) -> None:
        self._rows = sp.vstack([self._rows, rows], format="csr")
        self._lower = np.concatenate([self._lower, np.full(len(upper), -np.inf)])
        self._upper = np.concatenate([self._upper, upper])
        self._added += len(upper)

    def wants_all(self, present: int, possible: int) -> bool:
        return present < possible <= _FEW_ROWS

    def solve(self) -> MasterAnswer:
        """In the solvers' terms, limits - matrix @ z lies in the cones."""
        form = self._form
        equal = self._lower == self._upper
        fixed, below, above = map(
            np.flatnonzero, (equal, (self._upper < _FARTHEST) & ~equal, (self._lower > -_FARTHEST) & ~equal)
        )
        order = np.concatenate([fixed, below, above])
        signs = np.repeat([1.0, -1.0], [len(fixed) + len(below), len(above)])
        matrix = sp.vstack(
            [sp.diags_array(signs) @ self._rows[order], *(-one.rows for one in form.cones)], format="csr"
        )
        parts = [self._upper[fixed], self._upper[below], -self._lower[above], *(one.shift for one in form.cones)]
        cones = [("zero", len(fixed)), ("nonneg", len(below) + len(above))]
        cones += [cone for one in form.cones for cone in one.cones * one.groups]
        is_large = any(kind == "psd" and side > _LARGEST_DENSE_CONE for kind, side in cones)
        ending, z, m = (self._on_scs if is_large else self._on_clarabel)(matrix, np.concatenate(parts), cones)
        if not np.isfinite(m).all():
            return MasterAnswer(ending)
        linear, *on_cones, _ = np.split(m, np.cumsum([len(order), *(len(one.shift) for one in form.cones)]))
        multipliers = np.bincount(order, signs * linear, len(equal))[len(form.costs) :].astype(np.float64)
        return MasterAnswer(ending, z if np.isfinite(z).all() else None, multipliers, tuple(on_cones))

    def _on_clarabel(self, matrix: sp.csr_array, limits: Floats, cones: Cones) -> tuple[Ending, Floats, Floats]:
        form = self._form
        require_memory(  # Clarabel aborts the process where it cannot allocate
            _BYTES_PER_FACTOR_ENTRY * min(self._added, len(form.units)) ** 2 / 2,
            f"an interior point step on {self._added:,} triangle inequalities",
            'Use backend="dykstra".',
        )
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.chordal_decomposition_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
        cone_types = [_CLARABEL_CONES[kind](size) for kind, size in cones]
        squares = sp.diags_array(2 * form.squares, format="csc")
        try:
            solver = clarabel.DefaultSolver(squares, form.costs, sp.csc_array(matrix), limits, cone_types, settings)
            solver.set_termination_callback(lambda _: self._run.should_stop())
            found = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how Rust reports a numerical failure
                raise
            return Ending.FINISHED, np.full(1, np.nan), np.full(1, np.nan)
        return _CLARABEL_ENDINGS.get(str(found.status), Ending.FINISHED), np.array(found.x), np.array(found.z)

    def _on_scs(self, matrix: sp.csr_array, limits: Floats, cones: Cones) -> tuple[Ending, Floats, Floats]:
        import scs

        run = self._run
        order, sizes = _in_scs_order(cones)
        squares = sp.diags_array(2 * self._form.squares, format="csc")
        data = {"P": squares, "c": self._form.costs, "A": sp.csc_array(matrix[order]), "b": limits[order]}
        accuracy = _SCS_TOLERANCE * run.options.tol
        seconds = 0 if math.isinf(run.remaining) else run.remaining + 1e-3
        found = scs.SCS(data, sizes, eps_abs=accuracy, eps_rel=accuracy, time_limit_secs=seconds, verbose=False).solve()
        if found["info"]["status_val"] == _SCS_INTERRUPTED:  # SCS catches Ctrl-C itself
            run.stop()
        multipliers = np.empty(len(order))
        multipliers[order] = found["y"]
        ending = Ending.STOPPED if run.should_stop() else _SCS_ENDINGS.get(found["info"]["status_val"], Ending.FINISHED)
        return ending, found["x"], multipliers


def _in_scs_order(cones: Cones) -> tuple[Ints, dict[str, Any]]:
    """SCS wants the cones sorted by kind, and a triangle column by column."""
    rows: dict[str, list[Ints]] = {kind: [] for kind in _CLARABEL_CONES}
    start = 0
    for kind, size in cones:
        if kind == "psd":
            j, i = np.triu_indices(size)
            own = i * (i + 1) // 2 + j
        else:
            own = np.arange(3 if kind == "pow" else size)
        rows[kind].append(start + own)
        start += len(own)
    of = {kind: [size for other, size in cones if other == kind] for kind in rows}
    sizes = {
        "z": sum(of["zero"]),
        "l": sum(of["nonneg"]),
        "q": of["soc"],
        "s": of["psd"],
        "ep": len(of["exp"]),
        "p": of["pow"],
    }
    return np.concatenate([part for parts in rows.values() for part in parts]), sizes
