import itertools
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.runtime.threads import Pool
from reductions.solvers.projection import general_rows, opening, pieces, solver, triples
from tests.forms import certify

N = 45
BLOCKS = {
    "pairs": (MetricBlock(0, N),),
    "arcs": (MetricBlock(0, N, directed=True),),
    "two with perimeters": (MetricBlock(0, 9), MetricBlock(36, N, perimeter=True)),
}
_U = np.arange(4 * 150) % 150
SPARSE = {"edges": (MetricBlock(0, 154, edges=EdgeList(_U, _U + 1 + np.arange(len(_U)) // 150, False)),)}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_SPLIT_FROM", 10)
    monkeypatch.setattr(pieces, "_BANDS_FROM", 0)
    monkeypatch.setattr(pieces, "_LEAST_ROWS", 0)
    monkeypatch.setattr(opening, "_FROM", 0)


def repair(blocks, loss="square", **more):
    size = blocks[-1].span.stop
    return metric_program(blocks, size, target=np.random.default_rng(0).random(size), **{loss: 1.0}, **more)


@pytest.mark.parametrize("blocks", BLOCKS.values(), ids=BLOCKS)
def test_pieces_that_share_a_variable_share_a_name(blocks, small_pieces):
    split, block = pieces.for_triples(repair(blocks), Pool(1)), blocks[-1]
    i, j, k = np.array(list(itertools.permutations(range(N), 3))).T
    sides = np.column_stack([block.columns(i, j), block.columns(i, k), block.columns(k, j)])
    rows = triples.triple_rows("triangle", sides, np.ones(len(sides)), split)
    used = [set(part.ravel().tolist()) for part in np.split(rows.sides, rows.pieces[1:-1])]
    apart = [
        (a, b) for a, b in itertools.combinations(range(len(split)), 2) if not {*split.names[a]} & {*split.names[b]}
    ]
    assert len(rows.sides) == len(sides) and len(apart) > len(split)
    assert all(used[a].isdisjoint(used[b]) for a, b in apart)


@pytest.mark.parametrize("loss", ["square", "absolute"])
@pytest.mark.parametrize("blocks", (BLOCKS | SPARSE).values(), ids=BLOCKS | SPARSE)
def test_pieces_give_one_answer_on_any_threads_and_the_optimum_of_one_piece(blocks, loss, small_pieces, monkeypatch):
    program, options = repair(blocks, loss), {"backend": "dykstra", "tol": 1e-2 if loss == "absolute" else 1e-6}
    one, three = (certify(program, threads=threads, **options)[0] for threads in (1, 3))
    assert np.array_equal(one.point, three.point) and (one.lower, one.iterations) == (three.lower, three.iterations)
    monkeypatch.undo()
    whole = certify(program, **options)[0]
    assert one.status == "optimal" and one.lower <= whole.upper and whole.lower <= one.upper


def test_cycles_lie_within_the_bands_of_their_piece(small_pieces):
    program = repair(SPARSE["edges"])
    split, arrays = pieces.for_general_rows(program, Pool(1)), certify(program, backend="dykstra")[0].state.arrays
    families = list(general_rows.general_families(program).values())
    rows, firsts = general_rows.arranged(general_rows.restored(arrays, families), split)
    for names, marks in zip(split.names, np.split(split.marks[rows.matrix.columns], rows.matrix.starts[firsts[1:-1]])):
        assert set(marks.tolist()) <= {1 << band for band in names}
    assert np.all(np.diff(firsts)[:8] > 0) and firsts[-1] == len(arrays["general_multipliers"])


def test_a_solve_that_ends_in_the_opening_is_a_warm_start_and_a_stopped_one_has_bounds(small_pieces):
    program = repair((MetricBlock(0, 9), MetricBlock(36, N)))
    cold = certify(program, tol=1e-5)[1]
    warm = certify(program, tol=1e-3, warm_start=pickle.loads(pickle.dumps(cold)))[1]
    assert (warm.status, warm.iterations) == ("optimal", 0) and warm.lower == pytest.approx(cold.lower)
    stopped = certify(program, tol=1e-12, callback=lambda _: True)[1]
    assert 0.9 * cold.lower < stopped.lower <= cold.upper and cold.lower <= stopped.upper < np.inf


def test_rows_of_the_program_are_swept_between_the_pieces(small_pieces):
    program = repair(BLOCKS["pairs"], rows=np.ones((1, 990)), row_upper=400.0)
    one, three = (certify(program, backend="dykstra", threads=threads)[0] for threads in (1, 3))
    assert one.status == "optimal" and np.array_equal(one.point, three.point) and one.lower == three.lower


@pytest.mark.parametrize("loss", ["square", "absolute"])
def test_a_checkpoint_in_one_piece_resumes_in_many(loss, tmp_path, request):
    program, path = repair(BLOCKS["pairs"], loss), tmp_path / "run.npz"
    saved = certify(program, checkpoint=path, tol=1e-4)[0]
    request.getfixturevalue("small_pieces")
    resumed = certify(program, checkpoint=path, tol=1e-2)[0]
    assert (resumed.status, resumed.iterations) == ("optimal", 0)
    further = certify(program, checkpoint=path, tol=1e-5)[0]
    assert further.status == "optimal" and further.lower <= saved.upper and saved.lower <= further.upper


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_point_on_the_grid_is_a_metric_and_is_not_taken_for_one_that_was(noise):
    n, rng = 450, np.random.default_rng(0)
    d = pdist(rng.random((n, 3))) * (1 + noise * rng.random(n * (n - 1) // 2))
    found = certify(metric_program((MetricBlock(0, n),), len(d), square=1.0, target=d), tol=1e-2)[0]
    square = squareform(found.point)
    assert found.status == "optimal" and all(np.all(square <= row[:, None] + row) for row in square)
    assert noise or (found.iterations == 0 and found.point == pytest.approx(d, rel=1e-12))


@pytest.mark.parametrize("memory", [1e12, 250 * 990], ids=["gives way", "goes on"])
def test_the_opening_ends_where_there_is_room_for_recentring(memory, small_pieces, monkeypatch):
    program, recentred = repair(BLOCKS["pairs"]), []
    monkeypatch.setattr(solver, "_OPENING", 1)
    monkeypatch.setattr(solver, "memory_limit", lambda: memory)
    monkeypatch.setattr(solver, "balanced", lambda gamma, *_: recentred.append(gamma) or gamma)
    found = certify(program, tol=1e-7)[0]
    assert found.status == "optimal" and bool(recentred) == (memory == 1e12)
