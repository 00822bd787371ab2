"""Files of constraints, as people save them."""

import io

import numpy as np
import pytest

from firedrake_blowup.inputs.files.constraints import read_constraints

pytestmark = pytest.mark.quick

TABLE = np.array([(0, 1.5, -1, 2), (40, 1, 1, 1.25)])


def savetxt(**options):
    np.savetxt(stream := io.StringIO(), TABLE, **options)
    return stream.getvalue()


SAME = {
    "plain": "0 1.5 -1 2\n40 1 1 1.25",
    "commas and comments": "# face, direction\n0, 1.5, -1, 2\n\n40 1 1 1.25  # second\n",
    "commas in the vector": "0 1.5,-1,2\n40 1,1,1.25\n",
    "decimal commas": "0 1,5 -1 2\n40 1 1 1,25\n",
    "tabs": "0\t1,5\t\N{MINUS SIGN}1\t2\r40\t1\t1\t1,25\r",
    "spreadsheet": "face;x;y;z\r\n0;1,5;-1;2\r\n40;1;1;1,25\r\n".encode("utf-16"),
    "title and empty cells": "sep=;\nTeil 7;;;;\n;;;;\nFläche;X;Y;Z;\n0;1,5;-1;2;\n40;1;1;1,25;\n".encode("cp1252"),
    "quoted": '"face","x","y","z"\n"0","1,5","-1","2"\n"40","1","1","1,25"\n'.encode("utf-8-sig"),
    "pandas": ",face,x,y,z\n0,0,1.5,-1.0,2.0\n1,40,1.0,1.0,1.25\n",
    "another order": "dz,dy,dx,Face ID,note\n2,-1,1.5,0,left rim\n1.25,1,1,40,\n",
    "savetxt": savetxt(),
    "savetxt with a header": savetxt(fmt="%.3f", delimiter=",", header="face,x,y,z"),
}


def read(folder, content):
    (path := folder / "pins.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_constraints(path)


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same(tmp_path, name):
    faces, directions, weights = read(tmp_path, SAME[name])
    assert faces.tolist() == [0, 40] and np.array_equal(directions, TABLE[:, 1:]) and np.isinf(weights).all()


@pytest.mark.parametrize("text", ["0 1 0 0 0.5\n1 1 0 0\n", "weight;face;x;y;z\n0,5;0;1;0;0\n;1;1;0;0\n"])
def test_a_row_without_a_weight_is_hard(tmp_path, text):
    assert read(tmp_path, text).weights.tolist() == [0.5, np.inf]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("0,1,5,0,5,2\n", "line 1: .*6 fields. If commas are decimal"),
        ("face,x,y,z\n0,1,5,1,2\n", "line 2 has 5 fields, and the header 4"),
        ("0, 1,5, 1, 2\n", "line 1: .*may be decimal commas"),
        ("0 1,5 1 2\n40 1 1 1.25\n", "line 1 has a comma in '1,5', and line 2 a point"),
        ("0 1,5 2\n", "line 1: expected 'face x y z'"),
        ("1,000 1 0 0\n", "may be 1 or 1000"),
        ("1.234 1 0 0\n", "'1.234' is not a whole number"),
        ("-1 1 0 0\n", "'-1' is not a whole number from 0"),
        ("0;1;;2;1\n", "column 3, but found nothing"),
        ("0;1;0;0;#DIV/0!\n", "column 5, but found '#DIV/0!'"),
        ("O 1 0 0\n4 1 0 0\n", "line 1: .*found 'O'"),
        ("3 0 1 0\nup\n", "pins.txt, line 2"),
        ("x y z vertex\n1 0 0 7\n", "does not name the columns"),
        ("face x y z Gewicht\n0 1 0 0 2\n", "'Gewicht' has numbers: call it 'weight'"),
        ("1\xa0040 1 0 0\n", "may separate thousands"),
        ("face x y z\n", "no constraints"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)
