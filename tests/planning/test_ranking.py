"""The order of plans follows from their quotes and handicaps alone."""

import itertools

import pytest

from qiskit_cluster.plan.plan import Quote
from qiskit_cluster.planning.ranking import rank


def quote(shots, signal=1.0, affordable=True, num_circuits=1, num_resets=0, bias_bound=0.0):
    return Quote("cuts", shots, num_circuits, num_resets, signal, bias_bound, affordable)


def test_fewer_shots_come_first():
    assert rank([quote(300), quote(100), quote(200)], [1, 1, 1]) == [1, 2, 0]


@pytest.mark.parametrize(("shots", "order"), [(99, [1, 0]), (101, [0, 1])])
def test_a_plan_must_win_by_its_handicap(shots, order):
    assert rank([quote(2000), quote(shots)], [1, 20]) == order


@pytest.mark.parametrize(("shots", "order"), [(99, [1, 0]), (101, [0, 1])])
def test_half_the_signal_counts_as_four_times_the_shots(shots, order):
    assert rank([quote(400), quote(shots, signal=0.5)], [1, 1]) == order


def test_plans_without_any_signal_come_late_but_are_still_ordered():
    quotes = [quote(20, signal=0), quote(10, signal=0), quote(1e12, signal=1e-3)]
    assert rank(quotes, [1, 1, 100]) == [2, 1, 0]


def test_plans_that_max_shots_cannot_pay_for_come_last_in_their_own_order():
    quotes = [quote(20, affordable=False), quote(10, affordable=False), quote(1e12, signal=0)]
    assert rank(quotes, [1, 1, 100]) == [2, 1, 0]


def test_the_earlier_of_two_equal_plans_wins():
    assert rank([quote(200), quote(100)], [1, 2]) == [0, 1]
    assert rank([quote(100), quote(200)], [2, 1]) == [0, 1]


def test_circuits_resets_and_bias_count_only_through_the_shots_and_the_handicap():
    burdened = quote(100, num_circuits=50, num_resets=90, bias_bound=0.5)
    assert rank([quote(101), burdened], [1, 1]) == [1, 0]


def test_the_order_of_the_offers_decides_nothing_but_ties():
    best_first = [(quote(90), 1), (quote(50), 2), (quote(30, 0.5), 1), (quote(1, 1, False), 1)]
    for offers in itertools.permutations(best_first):
        order = rank(*zip(*offers, strict=True))
        assert [offers[position] for position in order] == best_first


def test_no_plans_have_an_empty_order():
    assert rank([], []) == []
