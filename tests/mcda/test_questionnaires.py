"""Questionnaires as survey tools and people lay them out."""

import numpy as np
import pandas as pd
import pytest

import geoloc as gl

ANN = {("rent", "bus stop"): 3, ("rent", "land_use"): 1 / 2, ("bus stop", "land_use"): 1 / 5}
BOB = {("rent", "bus stop"): 1, ("rent", "land_use"): 4, ("bus stop", "land_use"): 3}


def weights(tmp_path, text):
    (tmp_path / "q.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return gl.ahp(tmp_path / "q.csv")


def same(one, other):
    pd.testing.assert_series_equal(one.weights.sort_index(), other.weights.sort_index())


@pytest.mark.parametrize(
    "text",
    [
        "A,B,More important,Scale|rent,bus stop,A,3|rent,land_use,B,2|bus stop,land_use,B,5",
        "x,y,Intensity,Winner|rent,bus stop,3,rent|rent,land_use,2,land_use|bus stop,land_use,5,land_use",  # noqa: E501
        "No,Left,Side,Right,By|1,rent,left,bus stop,3|2,rent,right,land_use,2|3,bus stop,right,land_use,5",  # noqa: E501
        "x,y,Which,How much|rent,bus stop,1,3|rent,land_use,2,2|bus stop,land_use,2,5",
        "x,y,Less important,By|rent,bus stop,B,3|rent,land_use,A,2|bus stop,land_use,A,5",
        "Pick,x,y,v|rent,rent,bus stop,3|land_use,rent,land_use,2|land_use,bus stop,land_use,5",
        "rent,bus stop,A,3|rent,land_use,B,2|bus stop,land_use,B,5",
        "Expert,x,y,v|Ann,rent,bus stop,3|Ann,rent,land_use,1/2|Ann,bus stop,land_use,1/5",
        "first,second,first over second|rent,bus stop,3|rent,land_use,1/2|bus stop,land_use,1/5",
    ],
    ids=range(9),
)
def test_which_of_a_pair_wins(tmp_path, text):
    same(weights(tmp_path, text), gl.ahp(ANN))


@pytest.mark.parametrize(
    "text",
    [
        "respondent,x,y,v|Ann,rent,bus stop,3|,rent,land_use,1/2|,bus stop,land_use,1/5|"
        "Bob,Rent,bus stop,1|,rent,land_use,4|,bus stop,land_use,3|Total,,,11.7|Thank you",
        "A,B,Winner,Scale,ID|rent,bus stop,A,3,1|rent,land_use,B,2,1|bus stop,land_use,B,5,1|"
        "rent,bus stop,equal,,2|rent,land_use,A,4,2|bus stop,land_use,A,3,2",
        "x,y,Expert 1,Expert 2|rent,bus stop,3,1|rent,land_use,1/2,4|bus stop,land_use,1/5,3",
        "id,rent_bus stop,rent_land_use,bus stop_land_use|1,-3,2,5|2,1,-4,-3",
        "Survey of 2024|Timestamp,Name,rent vs bus stop,rent vs. land_use,Rate [bus stop vs land_use]|"  # noqa: E501
        "May 1,Ann,3,1/2,0.2|May 2,Bob,1,4,3|,Mean,2,2.25,1.6",
        "expert,,rent,bus stop,land_use|Ann,rent,1,3,1/2|Ann,bus stop,,1,1/5|Ann,land_use,,,1|"
        "Bob,rent,1,1,4|Bob,bus stop,,1,3|Bob,land_use,,,1",
    ],
    ids=range(6),
)
def test_respondents_are_a_group(tmp_path, text):
    found, expected = weights(tmp_path, text), gl.ahp([ANN, BOB])
    same(found, expected)
    assert list(found.members.values()) == pytest.approx(list(expected.members.values()))
    same(gl.ahp(gl.read_comparisons(tmp_path / "q.csv")), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,Seite,v|a1,b1,links,3|a1,c1,rechts,2|b1,c1,rechts,5", "Column 'Seite'"),
        ("Runde,x,y,v|erste,a1,b1,3|zweite,a1,b1,5|dritte,b1,c1,2", "Column 'Runde'"),
        ("x,y,v,confidence|a1,b1,3,0.9|a1,c1,2,0.5", "'v', 'confidence'"),
        ("x,y,Winner,v|a1,b1,A,3|a1,c1,,2|b1,c1,B,2", "'a1' against 'c1' has '' in column"),
        ("x,y,Winner,v|a1,b1,A,1/3|a1,c1,B,2", "from 1 to 9"),
        ("a_b,a_c,b_c|3,5,2|2,2,1", "not clear which criterion"),
        ("a_b,a_c,b_c,weight|-3,5,2,1|2,2,1,3", "Column 'weight'"),
        ("id,a_b,a_c,b_c|k,-3,12,2|m,2,2,1", "q.csv, k: .*outside the scale"),
    ],
)
def test_what_may_change_the_meaning_stops_the_read(tmp_path, text, message):
    with pytest.raises(gl.InputError, match=message):
        weights(tmp_path, text)


@pytest.mark.parametrize("seed", range(8))
def test_advice_names_the_judgement_that_refitting_without_each_would(seed):
    rng = np.random.default_rng(seed)
    pairs = [(i, j) for i in range(7) for j in range(i) if i == j + 1 or rng.random() < 0.8]
    logs = rng.uniform(-2.1, 2.1, len(pairs))
    design = np.array([np.eye(7)[i] - np.eye(7)[j] for i, j in pairs])

    def misfit(k):
        rest = np.delete(design, k, 0)
        fit = np.linalg.lstsq(rest, np.delete(logs, k), rcond=None)[0]
        return abs(logs[k] - design[k] @ fit) * (np.linalg.matrix_rank(rest) == 6)

    i, j = pairs[max(range(len(pairs)), key=misfit)]
    advice = gl.ahp(
        {(f"c{i}", f"c{j}"): np.exp(v) for (i, j), v in zip(pairs, logs, strict=True)}
    ).advice
    assert f"'c{i}'" in advice and f"'c{j}'" in advice
