"""No case of `scaling` is quadratic. Lines of Python are counted, since they repeat exactly."""

import sys

import pytest

from lasalle.bench import scaling


def lines_run(work):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


@pytest.mark.interpreted
@pytest.mark.parametrize("case", scaling.CASES)
def test_four_times_the_input_is_under_five_and_a_half_times_the_work(case, monkeypatch):
    monkeypatch.setattr(scaling, "settle_collector", lambda: None)
    small, large = (lines_run(scaling.CASES[case](size).time) for size in (100, 400))
    assert 2 < large / small < 5.5
