import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.tables.matrix import read_matrix

NAMES = ["Café", "b", "c"]
ROUTING = [[0, 0.5, 0.25], [0.1, 0, 0], [0, 0.07, 0]]
SAVED = {
    "bare": "0,0.5,0.25\n0.1,0,0\n0,0.07,0\n",
    "bare under a title": "Routing for 2024\n\n0,0.5,0.25\n0.1,0,0\n0,0.07,0\n",
    "decimal commas": "0;0,5;0,25\r\n0,1;0;0\r\n0;0,07;0",
    "percentages and tabs": "0%\t50%\t25%\n10%\t0%\t0%\n0\t7 %\t0\n".encode("utf-16"),
    "both edges": ",Café,b,c\nCafé,0,0.5,0.25\nb,0.1,0,0\nc,0,0.07,0\n".encode("cp1252"),
    "each edge in its own order": "from/to, C ,CAFÉ,b\nb,0,0.1,0\nc,0,0,0.07\ncafé ,0.25,0,0.5\n",
    "no corner": "Café,b,c\nCafé,0,0.5,0.25\nb,0.1,0,0\nc,0,0.07,0\n",
    "top edge": "b,c,Café\n0,0,0.1\n0.07,0,0\n0.5,0.25,0\n",
    "left edge": "b,0,0,0.1\nc,0.07,0,0\nCafé,0.5,0.25,0\n",
    "title and margin": ",A; B,,,\n,,,,\n,,Café,b,c,\n,Café,0,.5,.25,\n\n,b,.1,0,0,\n,c,0,.07,0,\n",
    "exit column": ",Café,b,c,Exit\nCafé,0,0.5,0.25,0.25\nb,0.1,0,0,0.9\nc,0,0.07,0,0.93\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_matrix_reads_the_same_however_it_was_saved(write, form):
    assert read_matrix(write(SAVED[form]), NAMES, pytest.fail).tolist() == ROUTING


def test_empty_cells_between_names_are_zero_and_the_user_is_told(write):
    notes = []
    matrix = read_matrix(write(",Café,b,c\nb,,,\nCafé,,0.5,0.25\nc,,0.07,\n"), NAMES, notes.append)
    assert matrix.tolist() == [[0, 0.5, 0.25], [0, 0, 0], [0, 0.07, 0]]
    assert "6 of them, from row 2" in notes[0]


@pytest.mark.parametrize(
    "content",
    [",2,1\n2,0,0.25\n1,0.5,0\n", "2,1\n0,0.25\n0.5,0\n", "0,0.5\n0.25,0\n", "2,0,0.25\n1,0.5,0\n"],
)
def test_names_may_be_numbers(write, content):
    assert read_matrix(write(content), ["1", "2"], pytest.fail).tolist() == [[0, 0.5], [0.25, 0]]


@pytest.mark.parametrize("content", ["0.5", ",a\na,0.5", "a\n50%", "a;0,5"])
def test_one_station(write, content):
    assert read_matrix(write(content), ["a"], pytest.fail).tolist() == [[0.5]]


@pytest.mark.parametrize(
    "content", ["1,2\n3,4\n", ",x,y\nx,1,2\ny,3,4\n", ",y,x\nx,2,1\ny,4,3\n", "x,y\n1,2\n3,4"]
)
def test_with_no_names_the_file_gives_the_order(write, content):
    np.testing.assert_array_equal(read_matrix(write(content), None, pytest.fail), [[1, 2], [3, 4]])


def test_with_no_names_the_matrix_must_be_square(write):
    with pytest.raises(ModelError, match="square"):
        read_matrix(write("x,y\n1\n"), None, print)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no matrix"),
        ("0,0,0\n0,0,0\n", "has 2 rows.*3 stations"),
        ("0,0,0\n0,0\n0,0,0\n", "row 2 has 2 numbers"),
        ("0,0,0\n0,,0\n0,0,0\n", "row 2: the empty cell"),
        ("0,0,5,0\n0,0,0\n0,0,0\n", "row 1 has 4 numbers"),
        (",Café,b,c\nCafé,0,x,0\nb,0,0,0\nc,0,0,0\n", 'row 2: "x" is not a number'),
        (",Cafe,b,c\nCafé,0,0,0\nb,0,0,0\nc,0,0,0\n", '"Cafe", which is not a station. Did you mean "Café"'),
        (",Café,b,c\nCafé,0,0,0\nb,0,0,0\nb,0,0,0\n", "each station once"),
        (",Café,b,c,exit\nCafé,0,0,0,1\nb,0,0,0.5,0.4\nc,0,0,0,1\n", "row 3.*sums to 0.9"),
    ],
)
def test_a_bad_matrix_gets_its_cause(write, content, cause):
    with pytest.raises(ModelError, match=cause):
        read_matrix(write(content), NAMES, print)
