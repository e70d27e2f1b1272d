"""Every window that release 1.1.0 stored goes on as one that was built today."""

import pytest

from streamsketch import GroupedSketch, SlidingWindow, from_bytes, load, merge_all

from ..golden import released_1_1 as released


@pytest.mark.thorough
def test_released_windows_take_late_events_move_on_and_merge(engine):
    built = {name: item for name, item in released.containers() if isinstance(item, SlidingWindow)}
    assert len(built) > 16
    for name, new in built.items():
        path = released.FOLDER / f"{name}.sketch"
        old, beside = (
            load(path),
            {"group": ("shop", 0)} if isinstance(new.sketch, GroupedSketch) else {},
        )
        for _ in range(new.panes + 1):
            for window in (old, new):
                for age in range(new.panes + 1 if new.pane_length else 1):
                    time = (
                        {"time": new.end - (age + 1) * new.pane_length} if new.pane_length else {}
                    )
                    window.update(1, 4 + age, **time, **beside)
            assert (old, old.late, old.sketch) == (new, new.late, new.sketch), name
            assert old.estimate(1, **beside) == pytest.approx(new.estimate(1, **beside), rel=0.05)
            assert merge_all([path.read_bytes(), old]) == load(path) + new
            old.advance(), new.advance()
        assert from_bytes(old.to_bytes()) == new
