"""The text form of constraints."""

import numpy as np
import pytest

from composer import InputError, check
from composer.api.binding import read_constraints
from composer.plugin import using
from composer_plugins import (
    Capacity,
    Chromatic,
    Fair,
    FaultTolerant,
    Outliers,
    Privacy,
    Representative,
    StrongPrivacy,
)
from helpers.example_plugin import example


def read(text):
    with using(example):
        return read_constraints(text)[0]


@pytest.mark.parametrize(
    ("text", "constraint"),
    [
        ("privacy:min=50", Privacy(min=50)),
        ("privacy:min=10/20/30", Privacy(min=np.array([10, 20, 30]))),
        ("privacy:min=3/", Privacy(min=[3])),
        ("capacity:max=2.5,load=demand", Capacity(max=np.array(2.5), load="demand")),
        ("outliers:max=1%", Outliers(max="1%")),
        ("fair:by=sex+race,tolerance=0.2", Fair(by=["sex", "race"], tolerance=0.2)),
        ('fair:by="a+b",essential=true', Fair(by=["a+b"], essential=True)),
        ('chromatic:by="x=1, y"', Chromatic(by="x=1, y")),
        ("strong-privacy:by=sex,min=5,min.f=8", StrongPrivacy("sex", {None: 5, "f": 8})),
        ("strong-privacy:by=sex,min=5", StrongPrivacy("sex", {None: 5})),
        ("representative:by=age,count.1=2", Representative(by="age", count={1.0: 2})),
        ("fault-tolerant:copies=2", FaultTolerant(copies=np.int64(2))),
        ("link:must=0-1/2-3,cannot=0-2", example.Link([(0, 1), (2, 3)], np.array([[0, 2]]))),
    ],
)
def test_text_and_objects_agree(text, constraint):
    assert read(text) == constraint
    assert str(constraint) == text


@pytest.mark.parametrize(
    ("loose", "text"),
    [
        (" Strong_Privacy : BY = sex , min = 5 ,", "strong-privacy:by=sex,min=5"),
        ('privacy:min="1e2"', "privacy:min=100"),
        ("fair:by=sex,essential=YES", "fair:by=sex,essential=true"),
        ("fair:by=pay,min.<=50K=0.1", 'fair:by=pay,min."<=50K"=0.1'),
        ('fair:by=town,min."St. Gallen"=0.1', "fair:by=town,min.St. Gallen=0.1"),
    ],
)
def test_loose_spellings(loose, text):
    assert str(read(loose)) == text


def test_any_name_reads_back():
    rng = np.random.default_rng(0)
    for _ in range(500):
        column, other, group = ("".join(rng.choice(list('a1 ,=/+".:\n\t%é-'), 4)) for _ in range(3))
        for constraint in (Fair([column, other], min={group: 0.5}), Chromatic(column)):
            assert read(str(constraint)) == constraint
        assert list(read(str(StrongPrivacy("x", {group: 1}))).min) == [group]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("privcy:min=5", "Did you mean 'privacy'"),
        ("", "Unknown constraint"),
        ("privacy min=5", "Unknown constraint"),
        ("privacy:mni=5", "Unknown privacy key 'mni'"),
        ("privacy:5", "is not key=value"),
        ("privacy:min=5,min=6", "sets min twice"),
        ("privacy:min=", "min must be a number of at least 0, not ''"),
        ("privacy:min=nan", "min must be a number"),
        ("privacy:min=-1", "at least 0, not '-1'"),
        ("privacy:min=1//2", "min must be a number"),
        ("privacy:min.a=5", "min must be a number"),
        ("privacy:min=2.5", "must be whole"),
        ('chromatic:by="team', "double quote that is not closed"),
        ("chromatic", "needs by=…: the column"),
        ("chromatic:by=", "the name of a column"),
        ("fair:by=sex,essential=maybe", "true or false"),
        ("fault-tolerant:copies=0", "at least 1"),
        ("fault-tolerant:copies=1e30", "at most"),
        ("fault-tolerant:copies=2,column=c", "not both"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("given", [5, [Privacy], {"privacy": 5}.items()])
def test_other_things_are_no_constraints(given):
    with pytest.raises(InputError, match="NAME:key=value or a Constraint"):
        check(np.zeros(2), [0, 0], given)
