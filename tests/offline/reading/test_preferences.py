import numpy as np
import pytest

from requited.errors import InputError
from requited_offline.reading import read_preferences
from tests.offline.reading.logs import as_csv, members, write, write_workbook
from tests.support.environment import real_data

TABLE = ",x,y\nann,0.5,1\nbob,0,0.25\ncat,0,0\n"


@pytest.mark.slow
def test_the_wpi_tables_read_as_they_are():
    p, q, capacity = (
        real_data(f"wpi/{name}.csv")
        for name in ("student_preference", "project_preference", "project_capacity")
    )
    tables = read_preferences(p, q, capacity)
    for read, path in ((tables.p, p), (tables.q, q)):
        np.testing.assert_array_equal(read, np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:])
    students, projects = tables.log.sides
    assert (students.ids[0], projects.ids[0], set(students.capacity)) == ("1.0", "1", {1})
    np.testing.assert_array_equal(projects.capacity, np.loadtxt(capacity, delimiter=",", skiprows=1)[:, 1])


@pytest.mark.parametrize("seed", range(8))
def test_a_shuffled_second_table_in_another_format_is_aligned(tmp_path, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7, 2) if seed else (3, 1)
    p, q = rng.random((2, n, m)) ** 8

    def cells(values, rows, columns, show):
        return [
            ["", *(f"0{j}" for j in columns)],
            *([f"0{i}", *map(show, values[i, columns].tolist())] for i in rows),
        ]

    with_commas = cells(p, range(n), range(m), lambda value: repr(value).replace(".", ","))
    first = write(tmp_path / "p.csv", "Spring term\n\n" + as_csv(with_commas, delimiter=";"))
    second = write_workbook(
        tmp_path / "q.xlsx", q=[["Title"], *cells(q, rng.permutation(n), rng.permutation(m), float)]
    )
    tables = read_preferences(first, second)
    assert members(tables) == {"a": [f"0{i}" for i in range(n)], "b": [f"0{j}" for j in range(m)]}
    np.testing.assert_array_equal(tables.p, p)
    np.testing.assert_allclose(tables.q, q, rtol=1e-14)


def test_percentages(tmp_path):
    path = write(tmp_path / "p.csv", TABLE.replace("0.25", "25 %"))
    assert read_preferences(path, path).p.tolist() == [[0.5, 1], [0, 0.25], [0, 0]]


@pytest.mark.parametrize(
    ("second", "users", "message"),
    [
        (TABLE.replace("0.25", "4"), None, "line 3, column 'y': '4' is not a number from 0 to 1"),
        (TABLE.replace("0.25", ""), None, "line 3, column 'y': an empty cell"),
        (TABLE.replace("bob", "ann"), None, "line 3, column 1: 'ann' is listed twice"),
        (TABLE.replace("y", "x"), None, "header, column 3: 'x' is listed twice"),
        (TABLE.replace("bob", "ben"), None, "only the first has row 'bob'; only the second has row 'ben'"),
        (",ann,bob,cat\nx,0,0,0\ny,0,0,0\n", None, "transpose the second"),
        ("x,y\n0.5,1\n0,0.25\n", None, "the first column must hold side a's ids"),
        ("", None, "holds no tables"),
        (TABLE, "id,capacity\nz,2\n", "its id 'z' is on neither side"),
        (TABLE, "id,side\nu,cv\nv,job\n", "do not show whether 'cv' is side a"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, second, users, message):
    paths = write(tmp_path / "p.csv", TABLE), write(tmp_path / "q.csv", second)
    with pytest.raises(InputError, match=message):
        read_preferences(*paths, users and write(tmp_path / "users.csv", users))
