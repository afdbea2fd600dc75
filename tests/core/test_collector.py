import gc

import pytest

from fleetmend.core.collector import collector_paused


@pytest.mark.parametrize("was_on", [True, False])
def test_the_collector_is_left_as_it_was_found_even_after_an_error(was_on):
    (gc.enable if was_on else gc.disable)()
    frozen = gc.get_freeze_count()
    try:
        with pytest.raises(KeyError), collector_paused():
            rows = [[] for _ in range(150_000)]
            raise KeyError(len(rows))
        assert (gc.isenabled(), gc.get_freeze_count()) == (was_on, frozen)
    finally:
        gc.enable()
