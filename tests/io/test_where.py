import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from geoloc.errors import GeolocWarning, InputError
from geoloc.io import read_table

SITES = pd.DataFrame(
    {
        "name": ["St Mary", "O'Neil", "clinic 50%", None],
        "site type": ["hospital", "clinic", "clinic", "school"],
        "beds": [120, 0, np.nan, 8],
        "open": [True, False, True, False],
        "addr:floor": ["2", "10", "ground", None],
        "built": pd.to_datetime(["1990-01-01", "2020-06-01", None, "2005-01-01"]),
        "share": np.float32([0.1, 0.2, 0.3, 0.4]),
    }
)


def rows(where, table=SITES):
    return read_table(table, where=where).index.tolist()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("beds > 0", [0, 3]),
        ("\"site type\" = 'clinic' AND NOT open", [1]),
        ('`site type` == "clinic" and open == True', [2]),
        ("(BEDS > 0) & ~(site_type == 'school') | (name == None)", [0, 3]),
        ("beds > 0 & beds < 10", [3]),
        ("0 < beds <= 8", [3]),
        ("name = 'O''Neil'", [1]),
        ("name = ‘St Mary’", [0]),
        ("site_type not in ['clinic', \"school\",]", [0]),
        ("name is not None", [0, 1, 2]),
        ("name <> ''", [0, 1, 2]),
        ("name ILIKE 'st%'", [0]),
        ("name LIKE 'st%'", []),
        (r"name LIKE '%\%'", [2]),
        ("lower(name) = 'st mary'", [0]),
        ("beds = '8'", [3]),
        ("addr:floor > 3", [1]),
        ("built >= '2005-01-01'", [1, 3]),
        ("share = 0.1", [0]),
        ("open", [0, 2]),
        ("open IS FALSE", [1, 3]),
        ("beds / 4 - 2 = -0", [3]),
        ("", [0, 1, 2, 3]),
    ],
)
def test_sql_and_python_spellings(where, expected):
    assert rows(where) == expected


def test_random_conditions_agree_with_sqlite():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "a": rng.choice([0, 1, 2, 3, np.nan], 40),
            "b": rng.choice([-1.5, 2, np.nan], 40),
            "t": rng.choice(["ab", "abab", "b", "ca", None], 40),
        }
    )
    tests = [
        "a = 1", "a <> b", "a + b * 2 >= 3", "b IS NULL", "t IS NOT NULL", "a IN (1, 3)",
        "t NOT IN ('b', 'ca')", "t LIKE 'a%b'", "t NOT LIKE '%a_'", "t LIKE '%b%b%'", "t < 'b'",
        "a BETWEEN 1 AND 2", "b NOT BETWEEN -2 AND a",
    ]  # fmt: skip

    def draw(depth):
        if not depth:
            return rng.choice(tests)
        form = rng.choice(["{} AND {}", "{} OR {}", "NOT {} AND {}", "NOT ({} OR {})"])
        return form.format(draw(depth - 1), draw(rng.integers(depth)))

    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("x", database, index_label="n")
        for where in [*tests, *(draw(3) for _ in range(60))]:
            found = database.execute(f"SELECT n FROM x WHERE {where} ORDER BY n")
            assert rows(where, table) == [n for (n,) in found], where


@pytest.mark.parametrize(
    ("where", "said"),
    [
        ("bed > 0", "Did you mean 'beds'"),
        ('"bed" > 0', "Did you mean 'beds'"),
        ("site_type = clinic", "single quotes"),
        ("beds >", "found the end"),
        ("(beds > 0", r"expected '\)'"),
        ("name = 'open", "is not understood"),
        ("name > 3", "holds text"),
        ("beds = 'many'", "not a number"),
        ("beds > NULL", "IS NULL"),
        ("built > 'spring'", "a date is written"),
        ("(" * 2000 + "beds" + ")" * 2000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_explained(where, said):
    with pytest.raises(InputError, match=said):
        rows(where)


@pytest.mark.parametrize(
    "where",
    ["open('{}', 'w')", "beds.to_csv('{}')", "@pd.Series([1]).to_csv('{}')", "1; SELECT '{}'"],
)
def test_code_is_refused_and_never_run(tmp_path, where):
    with pytest.raises(InputError, match="cannot use where"):
        rows(where.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_an_empty_result_and_stray_text_are_reported():
    with pytest.warns(GeolocWarning, match="none of its 4 rows"):
        rows("beds > 999")
    with pytest.warns(GeolocWarning, match="1 values of 'addr:floor', such as 'ground'"):
        rows("addr:floor > 3")
