"""Cones with flat sides, written out as variables and rows for the methods that take nothing else."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.forms.answer import Answer
from reductions.forms.metric_program import MetricProgram


class WrittenOut(NamedTuple):
    """The new variables and rows come last. `to_terms` takes the multipliers of each cone's rows to its own."""

    program: MetricProgram
    to_terms: list[sp.csr_array]


def apply(program: MetricProgram) -> WrittenOut:
    on_old = [program.rows]
    on_new = [sp.csr_array((len(program.row_lower), 0))]
    low = [program.row_lower]
    to_terms = []
    for term, matrix, shift, weights in program.terms:
        template = sp.csr_array(term.conic(np.ones((1, 1))).rows)
        each = sp.eye_array(len(weights))
        on_entries = sp.csr_array(sp.kron(each, template[:, : term.width]))
        on_old.append(on_entries @ matrix)
        on_new.append(sp.kron(each, template[:, term.width :]))
        low.append(-(on_entries @ shift))
        to_terms.append(sp.csr_array(on_entries.T))
    rows = sp.hstack([sp.vstack(on_old), sp.block_diag(on_new)], format="csr")
    rows.eliminate_zeros()
    fills = {
        "linear": 0.0,
        "absolute": 0.0,
        "square": 0.0,
        "target": 0.0,
        "lower": -np.inf,
        "upper": np.inf,
        "integer": 0,
        "guess": 0.0,
    }
    longer: dict[str, Any] = {
        name: np.pad(values, (0, rows.shape[1] - program.size), constant_values=fill)
        for name, fill in fills.items()
        if (values := getattr(program, name)) is not None
    }
    high = np.pad(program.row_upper, (0, rows.shape[0] - len(program.row_upper)), constant_values=np.inf)
    widened = sp.eye_array(program.size, rows.shape[1], format="csr"), np.zeros(program.size)
    longer["added_families"] = tuple(added.substituted(*widened) for added in program.added_families)
    return WrittenOut(
        replace(program, **longer, rows=rows, row_lower=np.concatenate(low), row_upper=high, terms=()), to_terms
    )


def invert(program: MetricProgram, written: WrittenOut, answer: Answer) -> Answer:
    multipliers = answer.multipliers
    if multipliers is not None:
        ends = np.cumsum([len(program.row_lower), *(matrix.shape[1] for matrix in written.to_terms)])
        own, *added, _ = np.split(multipliers.rows, ends)
        multipliers = multipliers._replace(
            rows=own, terms=tuple(matrix @ y for matrix, y in zip(written.to_terms, added))
        )
    point = None if answer.point is None else answer.point[: program.size]
    return replace(answer, point=point, multipliers=multipliers, ray=None)
