"""What threads keep for later."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from smhdenoise.caching import cached_property, per_thread

PATIENCE = 30


class Holder:
    def __init__(self, make):
        self.make = make

    @cached_property
    def value(self):
        return self.make()


def test_an_attribute_is_computed_once_for_all_threads():
    asking, made = threading.Barrier(4, timeout=PATIENCE), []

    def make():
        made.append(object())
        threading.Event().wait(0.05)  # the others ask meanwhile
        return made[-1]

    def ask(holder):
        asking.wait()
        return holder.value

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(ask, [Holder(make)] * 4))
    assert len(made) == 1 and found == made * 4


def test_the_attributes_of_two_instances_are_computed_side_by_side():
    both = threading.Barrier(2, timeout=PATIENCE)
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda holder: holder.value, [Holder(both.wait), Holder(both.wait)])
        assert sorted(found) == [0, 1]


def test_a_failure_is_not_kept():
    holder = Holder(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        _ = holder.value
    holder.make = lambda: 5
    assert holder.value == 5


def test_no_thread_gets_the_work_arrays_of_another():
    make = per_thread(lambda size: [0] * size)
    with ThreadPoolExecutor(1) as pool:
        theirs = pool.submit(make, 3).result()
    assert make(3) is make(3) and make(3) is not theirs and len(make(4)) == 4
