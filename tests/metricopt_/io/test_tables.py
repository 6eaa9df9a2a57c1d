"""Tables as databases, R, pandas and Splink export them: read rightly, or with a word on what to pass."""

import io

import numpy as np
import pandas as pd
import pytest

import metricopt as mo
from metricopt.graphs.convert import as_graph
from tests.files import TOWNS, D, edges, pairs, written

pytestmark = pytest.mark.filterwarnings("error")

NAMED = pairs(("p", "q", 0.5), ("q", "r", -2), ("r", "s", 3), ("p", "r", 4))
NUMBERED = pairs((21, 22, 0.5), (22, 23, -2), (23, 24, 3), (21, 23, 4))
SIGNS = pairs(("p", "q", 1), ("q", "r", -1), ("r", "s", 1))
HEADED = {
    "key first": ("link_id,shop_a,shop_b,weight\n7,p,q,.5\n9,q,r,-2\n4,r,s,3\n2,p,r,4\n", NAMED),
    "key, then plain names": ("tradeID,buyer,seller,score\n7,p,q,.5\n9,q,r,-2\n4,r,s,3\n2,p,r,4\n", NAMED),
    "ids and names": ("id_a,name_a,id_b,name_b,w\n21,p,22,q,.5\n22,q,23,r,-2\n23,r,24,s,3\n21,p,23,r,4\n", NUMBERED),
    "R twice": (
        '"","X","p1","p2","weight"\n"1",1,"p","q",.5\n"2",2,"q","r",-2\n"3",5,"r","s",3\n"4",6,"p","r",4',
        NAMED,
    ),
    "pandas twice": (",Unnamed: 0,a,b,c\n0,0,21,22,.5\n1,1,22,23,-2\n2,2,23,24,3\n3,3,21,23,4\n", NUMBERED),
    "pandas without names": ("0,1,2\np,q,0.5\nq,r,-2.0\nr,s,3.0\np,r,4.0\n", NAMED),
    "a sparse matrix": ("row,col,n\n21,22,.5\n22,23,-2\n23,24,3\n21,23,4\n", NUMBERED),
    "a key that is an end": ("key,other,score,year\np,q,.5,1990\nq,r,-2,1991\nr,s,3,1991\np,r,4,1999\n", NAMED),
    "judgements": ("left,right,label\np,q,1\nq,r,-1\nr,s,1\n", SIGNS),
    "Splink": (
        "match_weight,match_probability,source_dataset_l,source_dataset_r,unique_id_l,unique_id_r,dob_l,dob_r,gamma_dob\n"
        "7.5,.99,crm,web,1,1,1990,1990,2\n-3,.11,crm,web,2,1,1971,1990,0\n",
        pairs((("crm", 1), ("web", 1), 7.5), (("crm", 2), ("web", 1), -3)),
    ),
    "Splink, cut": (
        "unique_id_l,source_dataset_l,unique_id_r,source_dataset_r,match_weight\nc1,crm,w1,web,2\nc2,crm,w1,web,-1\n",
        pairs((("crm", "c1"), ("web", "w1"), 2), (("crm", "c2"), ("web", "w1"), -1)),
    ),
}


@pytest.mark.parametrize("kind", HEADED)
def test_one_rule_for_files_and_frames(tmp_path, kind):
    text, expected = HEADED[kind]
    frame = pd.read_csv(io.StringIO(text))
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_excel(tmp_path / "t.xlsx", index=False)
    for path in (written(tmp_path, text), tmp_path / "t.parquet", tmp_path / "t.xlsx"):
        assert edges(mo.read_graph(path)) == expected
    assert edges(as_graph(frame)) == expected


@pytest.mark.parametrize("text", ['"a" "b" "w"\n"3" 21 22 0.5\n"4" 22 23 -2\n"9" 23 24 3\n"12" 21 23 4\n'])
@pytest.mark.parametrize("separator", " \t,")
def test_r_leaves_its_row_names_out_of_the_header(tmp_path, text, separator):
    assert edges(mo.read_graph(written(tmp_path, text.replace(" ", separator)))) == NUMBERED


@pytest.mark.parametrize(
    ("text", "doubt", "remedy"),
    [
        ("from,to,time\np,q,4\nq,r,9\n", "every weight is 1.*'time'.*columns=", {"columns": ("from", "to", "time")}),
        ("u,v,weight,sign\np,q,4,1\nq,r,9,-1\n", "without the signs in 'sign'", {"columns": ("u", "v", "sign")}),
        ("0,1,2\n0,5,3\n1,5,4\n5,6,1\n6,7,1\n", "header=", {"header": True}),
        ("from to\n3 4 7\n5 4 2\n9 3 6\n", "one name short", {"columns": (0, 1, 2)}),
        ("p q {'sign': -1}\nq r {'sign': 1}\n", "'sign' is not used", {"weighted": False}),
        ("% asym\n1 2\n2 3\n3 1\n1 4\n", "directed.*symmetrize=", {"symmetrize": "max"}),
        ("Source,Target,Type\np,q,Directed\nq,r,Directed\n", "directed", {"symmetrize": "sum"}),
        ("from,to\n1.15292E+18,7\n1.15292E+18,8\n", "rounded", None),
    ],
)
def test_a_doubt_is_named_with_its_remedy(tmp_path, text, doubt, remedy):
    with pytest.warns(UserWarning, match=doubt):
        mo.read_graph(written(tmp_path, text))
    assert remedy is None or mo.read_graph(written(tmp_path, text), **remedy).m > 1


@pytest.mark.parametrize("marker", ["NA", "null", "NaN", "\\N"])
def test_a_first_row_without_its_weight_is_no_header(tmp_path, marker):
    with pytest.raises(ValueError, match="line 1: expected a finite number"):
        mo.read_graph(written(tmp_path, f"p;q;{marker}\nr;s;2\ns;t;3\n"))


def test_pairs_as_a_matrix(tmp_path):
    path = written(tmp_path, "origin,destination,time\np,q,null\np,r,\nq,r,61.5\np,s,null\nq,s,NA\nr,s,null\n")
    matrix = mo.read_matrix(path)
    assert matrix[1, 2] == matrix[2, 1] == 61.5 and np.isnan(matrix).sum() == 10
    with pytest.raises(ValueError, match="line 2.*'null'"):
        mo.read_graph(written(tmp_path, "from,to,duration\np,q,null\np,r,null\nq,r,61.5\n"))


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [TOWNS, None])
@pytest.mark.parametrize("blank", ["", "NA"])
@pytest.mark.parametrize("kept", [np.tri(4), np.tri(4).T, np.tri(4, k=-1), np.tri(4, k=-1).T])
def test_triangles_from_pandas_and_r(tmp_path, index, names, blank, kept):
    pd.DataFrame(np.where(kept, D, np.nan), names, names).to_csv(tmp_path / "t.csv", index=index, na_rep=blank)
    matrix = mo.read_matrix(tmp_path / "t.csv")
    assert np.array_equal(matrix, D) and matrix.nodes == (names or [0, 1, 2, 3])


def test_a_triangle_under_the_names_that_r_makes_up(tmp_path):
    text = '"V1","V2","V3","V4"\nNA,NA,NA,NA\n1.5,NA,NA,NA\n8,2,NA,NA\n3,7,5,NA\n'
    assert np.array_equal(mo.read_matrix(written(tmp_path, text)), D)


def test_gaps_in_a_matrix(tmp_path):
    gapped = np.where(D == 3, np.nan, D)
    for blank in ("", "NA"):
        pd.DataFrame(gapped, TOWNS, TOWNS).to_csv(path := tmp_path / "t.csv", na_rep=blank)
        assert np.array_equal(mo.read_matrix(path), gapped, equal_nan=True)
        with pytest.warns(UserWarning, match="'Ayr' to 'Diss'.*no edge"):
            assert mo.read_graph(path).m == 5
    with pytest.raises(ValueError, match="line 3.*ends before column 'c'"):
        mo.read_matrix(written(tmp_path, ",a,b,c\na,0,1,2\nb,1,0\nc,2,4,0\n"))


def test_a_zero_in_the_corner(tmp_path):
    pd.DataFrame(D, [31, 35, 32, 40], [31, 35, 32, 40]).to_csv(path := tmp_path / "t.csv", index_label="0")
    with pytest.warns(UserWarning, match="header=True"):
        mo.read_matrix(path)
    matrix = mo.read_matrix(path, header=True)
    assert np.array_equal(matrix, D) and matrix.nodes == [31, 35, 32, 40]
    assert mo.read_matrix(path, header=False).shape == (5, 5)
