import pytest

from distmc.engine.scheduling.task_size import TASKS_PER_SECOND, TaskSizer

PLENTY = 10**12


def paced(seconds_per_sample):
    sizer = TaskSizer()
    sizer.record(10**6, 10**6 * seconds_per_sample)
    return sizer


def test_the_first_tasks_are_single_samples_and_grow_with_the_evidence():
    sizer = TaskSizer()
    assert sizer.size(4, PLENTY, PLENTY) == 1
    sizer.record(1, 1e-6)
    assert 1 < sizer.size(4, PLENTY, PLENTY) <= 16


@pytest.mark.parametrize(("seconds", "size"), [(3600, 1), (0.005, 160), (1e-6, 800_000)])
def test_a_task_is_most_of_a_second_or_one_slow_sample(seconds, size):
    assert paced(seconds).size(4, PLENTY, PLENTY) == pytest.approx(size, rel=0.011)


def test_tasks_shrink_as_the_samples_or_the_seconds_run_out():
    sizer = paced(0.005)
    assert sizer.size(4, 400, PLENTY) == 50
    assert sizer.size(4, PLENTY, 0.4) == 40


def test_tasks_grow_with_the_cluster_so_that_their_rate_is_bounded():
    seconds = 0.005 * paced(0.005).size(10_000, PLENTY, PLENTY)
    assert 10_000 / seconds == pytest.approx(TASKS_PER_SECOND, rel=0.01)


@pytest.mark.parametrize("slots", [0, 1, 32, 10_000])
@pytest.mark.parametrize("elastic", [False, True])
def test_the_window_is_above_twice_the_capacity(slots, elastic):
    assert paced(0.005).window(slots, elastic) > 2 * slots


def test_the_last_tasks_of_many_slots_stay_long_enough_for_the_scheduler_but_leave_none_idle():
    sizer = paced(0.001)
    assert sizer.size(24, 24 * 500, PLENTY) == pytest.approx(1000 * 24 / TASKS_PER_SECOND, abs=1)
    assert sizer.size(24, 24 * 200, PLENTY) == pytest.approx(200, abs=1)


@pytest.mark.parametrize("seconds", [0.001, 0.7, 5.0, 3600.0])
@pytest.mark.parametrize("slots", [128, 1000, 10_000])
def test_a_large_cluster_finishes_no_more_tasks_than_the_scheduler_can_take(slots, seconds):
    sizer = paced(seconds)
    size = sizer.size(slots, PLENTY, PLENTY)
    assert slots / (size * seconds) <= TASKS_PER_SECOND
    assert size == 1 or (size - 1) * seconds < sizer.seconds(slots)
