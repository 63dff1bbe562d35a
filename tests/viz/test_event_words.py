"""What a result says that its event is."""

import math
from dataclasses import replace

import pytest
from scipy.stats import norm
from viz_tools import asking, squared_distance

import rare_dist as rd
from rare_dist import display
from rare_dist.problem.task import Task

A, B = rd.Above, rd.Below


def described(event, dim=1, horizon=1.0):
    return Task.of(asking(event, horizon, dim)).describe()


@pytest.mark.parametrize(
    ("event", "dim", "words"),
    [
        (A(0, 1000001.5), 1, "x ≥ 1000001.5"),
        (B([0.5, -1], 2), 2, "0.5 east - north ≤ 2"),
        (A([1.0] * 6, 2), 6, "a weighted sum of 6 components ≥ 2"),
        (A(lambda x: 2 * x - 1, 3), 1, "2 x - 1 ≥ 3"),
        (rd.Outside(0, -1, 1), 1, "|x| ≥ 1"),
        (rd.Outside(0, -1, 2), 1, "x ≤ -1 or x ≥ 2"),
        (A(0, 1) | B(1, -1), 2, "east ≥ 1 or north ≤ -1"),
        (B(0, 1) & A(0, -1), 1, "x ≤ 1 and x ≥ -1"),
        (A(0, lambda t: 1 + t), 1, "x ≥ a moving level"),
        (B(squared_distance, 0.25), 2, "squared_distance ≤ 0.25"),
        (
            rd.AnyOf([rd.Outside(i, -3, 3) for i in range(6)]),
            6,
            "any of 6 quantities (|x[0]|, …, |x[5]|) ≥ 3",
        ),
        (rd.AnyOf([A(i, i + 1) for i in range(6)]), 6, "x[0] ≥ 1 or x[1] ≥ 2 or one of 4 more conditions"),
        ((A(0, 1) & A(1, 2)) | B(0, -3), 2, "(east ≥ 1 and north ≥ 2) or east ≤ -3"),
        ((A(0, 1) & A(1, 2)).at_end(), 2, "east ≥ 1 and north ≥ 2, at the end"),
        (A(0, 1).at_end() | B(0, -3), 1, "x ≤ -3, or x ≥ 1 at the end"),
        (A(0, 1).before(rd.Outside(1, -1, 2)), 2, "east ≥ 1 before (north ≤ -1 or north ≥ 2)"),
        (A(0, 1).at_end().before(B(0, -1)), 1, "x ≥ 1 at the end, and at no time x ≤ -1"),
    ],
)
def test_an_event_in_words(event, dim, words):
    assert display.event_words(described(event, dim)) == words


def test_an_uncertain_parameter_is_not_taken_for_a_component():
    model = rd.SDE(lambda x: -x, 1.0, params={"a": 1.0}, names=["depth"])
    event = A(lambda x, t, p: x - p.a, 2)
    problem = rd.Problem(model, rd.Gaussian(0.0), event=event, horizon=1.0, uncertain={"a": norm(1, 0.2)})
    assert display.event_words(Task.of(problem).describe()) == "the quantity ≥ 2"


def test_each_share_has_its_own_words():
    assert display.member_words(described(rd.Outside(0, -1, 1))) == ["x ≤ -1", "x ≥ 1"]
    union = rd.Outside(0, -1, 1) | A(1, 2).at_end()
    assert display.member_words(described(union, 2)) == ["|east| ≥ 1", "north ≥ 2 at the end"]


def test_the_question_says_when():
    ask, race = display.question, A(0, 1).before(B(0, -1))
    assert ask(described(B(0, -2))) == "Probability of going at or below -2 within 1"
    assert ask(described(A("north", 2), 2)) == "Probability that north ≥ 2 within 1"
    assert ask(described(A(0, 2).at_end())) == "Probability that x ≥ 2 at the end (horizon 1)"
    assert ask(described(race)) == "Probability that x ≥ 1 before x ≤ -1, within 1"
    assert ask(Task.of(replace(asking(race), horizon=math.inf)).describe()).endswith("before x ≤ -1")
