"""How many blocks are with the workers, and which worker gets a whole batch."""

from ambient_dask.engine.in_flight import MOST_TASKS, InFlight

TWO = ["a", "b"]


def test_shared_blocks_are_bounded_by_the_number_of_workers():
    in_flight = InFlight(per_worker=3)
    assert in_flight.has_room([])
    in_flight.add(range(3), None, 10)
    assert [in_flight.has_room(workers) for workers in ([], ["a"], TWO)] == [False, False, True]
    in_flight.add(range(3, 6), None, 10)
    assert not in_flight.has_room(TWO)
    in_flight.remove(0)
    assert in_flight.has_room(TWO)


def test_a_large_batch_at_one_worker_does_not_keep_the_other_waiting():
    in_flight = InFlight(per_worker=3)
    in_flight.add(range(50), "a", 10)
    assert in_flight.has_room(TWO)
    assert in_flight.preferred_worker(TWO, tasks=500, waiting=9) == "b"
    in_flight.add(range(50, 100), "b", 10)
    assert not in_flight.has_room(TWO)
    assert in_flight.has_room(["a", "the successor of b"])
    for block in range(48):
        in_flight.remove(block)
    assert in_flight.has_room(TWO)
    assert in_flight.preferred_worker(TWO, tasks=500, waiting=8) == "a"


def test_a_batch_is_shared_where_a_preferred_worker_would_leave_workers_idle():
    in_flight = InFlight(per_worker=3)
    assert in_flight.preferred_worker(TWO, tasks=500, waiting=1) == "a"
    assert in_flight.preferred_worker(TWO, tasks=500, waiting=0) is None
    assert in_flight.preferred_worker(TWO, tasks=MOST_TASKS, waiting=9) is None
    assert in_flight.preferred_worker([], tasks=500, waiting=9) is None


def test_the_tasks_in_flight_are_bounded():
    in_flight = InFlight(per_worker=3)
    in_flight.add(range(2), None, MOST_TASKS / 2)
    assert not in_flight.has_room(TWO)
    in_flight.remove(0)
    assert in_flight.has_room(TWO)
