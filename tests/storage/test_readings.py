import weakref

import numpy as np

from forehearth.storage.readings import PerClock


def test_work_on_a_shared_clock_is_done_once_and_other_clocks_are_let_go():
    worked_on = []
    per_clock = PerClock(lambda times: worked_on.append(int(times[0])) or times[1:])
    shared, own = np.arange(5), []
    for tag in range(1, 100):
        times = shared + tag
        own.append(weakref.ref(times))
        assert per_clock(times)[0] == tag + 1
        assert per_clock(shared)[0] == 1
    assert worked_on.count(0) == 1
    assert sum(clock() is not None for clock in own) < 10
