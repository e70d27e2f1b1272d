"""Any mix of calls leaves a window with the events that a plain list says it should have."""

import copy
import pickle
import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest

from streamsketch import GroupedSketch, SlidingWindow, from_bytes, merge_all

from ..kinds import KINDS, UNIVERSE

LENGTH = 10
GROUPS = ["é", 7, b"g", ("shop", 1)]


class Event(NamedTuple):
    pane: int
    group: object
    key: object
    delta: float


class Model:
    """The events, and the newest pane. Without a pane length, that counts the calls of advance."""

    def __init__(self, span, timed, keep):
        self.span, self.timed, self.keep = span, timed, keep
        self.events, self.late, self.newest = [], 0, None if timed else 0

    def move(self, pane):
        self.newest = pane if self.newest is None else max(pane, self.newest)
        if not self.keep:
            self.events = self.inside()

    def add(self, event):
        if self.newest is None or event.pane > self.newest:
            self.move(event.pane)
        if event.pane > self.newest - self.span:
            self.events.append(event)
        else:
            self.late += 1

    def inside(self):
        return [event for event in self.events if event.pane > self.newest - self.span]

    def pop_expired(self):
        expired = [event for event in self.events if event.pane <= self.newest - self.span]
        self.events = self.inside()
        return expired

    def merge(self, other):
        shift = 0 if self.timed else self.newest - other.newest
        self.events += [event._replace(pane=event.pane + shift) for event in other.events]
        self.late += other.late
        if other.newest is not None:
            self.move(other.newest + shift)


class Trial:
    """Gives the same calls to a window that is read and to one that is not."""

    def __init__(self, kind, seed, grouped, dtype, timed=None):
        self.kind, self.grouped, self.real = kind, grouped, dtype == "float64"
        self.random = chance = random.Random(seed)
        self.span = chance.choice([1, 2, 3, 5, 9, 40, 300])
        self.timed = chance.random() < 0.7 if timed is None else timed
        self.keep, self.now = chance.random() < 0.4, chance.choice([-50, 170_000_000])
        self.empty = kind.make(dtype=dtype)
        self.template = GroupedSketch(self.empty) if grouped else self.empty
        self.windows, self.model = [self.new_window(), self.new_window()], self.new_model()

    def new_window(self):
        length = LENGTH if self.timed else None
        return SlidingWindow(self.template, self.span, pane_length=length, keep_expired=self.keep)

    def new_model(self):
        return Model(self.span, self.timed, self.keep)

    def draw(self, count, model):
        """Floats are quarters, whose sums are exact in any order."""
        chance, lateness = self.random, self.random.choice([0, 1, self.span + 1])
        pace, form = chance.choice([0, 0, 1, 3]) / count, chance.choice([None, None, 0, 1])
        groups, spread = chance.choice([GROUPS, GROUPS[:2], GROUPS[1:2]]), chance.choice([9, 999])
        scale = chance.choice([1, 1, 1, 300, 2**24]) / (4 if self.real else 1)
        for _ in range(count):
            self.now += chance.random() < pace
            number = chance.randrange(spread) * (UNIVERSE // 1000)
            delta = chance.randint(-3, 9) * scale
            yield Event(
                self.now - chance.randint(0, lateness) if self.timed else model.newest,
                chance.choice(groups) if self.grouped else None,
                self.kind.key(
                    number + chance.randrange(4) if form is None else number * 4 % UNIVERSE + form
                ),
                delta if self.real else int(delta),
            )

    def column(self, values):
        form = self.random.choice([list, list, np.array, pa.array])
        kinds = set(map(type, values))
        if len(kinds) > 1 or tuple in kinds or (kinds == {int} and max(values) >= 2**63):
            return values
        return values if form is np.array and kinds == {bytes} else form(values)

    def feed(self, windows, model):
        chance = self.random
        events = list(self.draw(chance.choice([1, 3, 20, 150, 700]), model))
        times = [event.pane * LENGTH + chance.choice([0, 0.5, 9.5]) for event in events]
        columns = {"time": times} if self.timed else {}
        columns |= {"group": [event.group for event in events]} if self.grouped else {}
        if len(events) < 50 and chance.random() < 0.5:
            for row, event in enumerate(events):
                beside = {name: values[row] for name, values in columns.items()}
                for window in windows:
                    window.update(event.key, event.delta, **beside)
        else:
            keys = self.column([event.key for event in events])
            deltas = self.column([event.delta for event in events])
            beside = {f"{name}s": self.column(values) for name, values in columns.items()}
            for window in windows:
                window.update_many(keys, deltas, **beside)
        for event in events:
            model.add(event)

    def sketch_of(self, events):
        sketch = self.template.empty_like()
        _, groups, keys, deltas = map(list, zip(*events, strict=True)) if events else [[]] * 4
        sketch.update_many(*[groups] * self.grouped, keys, deltas)
        return sketch

    def start_of(self, pane):
        return pane * LENGTH if self.timed else pane - self.model.newest

    def check_panes(self, listed, events):
        panes = defaultdict(list)
        for event in events:
            panes[self.start_of(event.pane)].append(event)
        expected = [(start, self.sketch_of(panes[start])) for start in sorted(panes)]
        assert [(at.timestamp() if self.timed else at, sketch) for at, sketch in listed] == [
            (start, sketch) for start, sketch in expected if self.grouped or sketch != self.empty
        ]

    # Changes.

    def update(self):
        self.feed(self.windows, self.model)

    def advance(self):
        steps = self.random.choice([1, 1, 1, 2, self.span // 3, self.span - 1, self.span + 1])
        self.now += steps
        for window in self.windows:
            window.advance_to(self.now * LENGTH) if self.timed else window.advance(steps)
        self.model.move(self.now if self.timed else self.model.newest + steps)

    def merge(self):
        other, model = self.new_window(), self.new_model()
        for _ in range(self.random.randrange(3)):
            self.feed([other], model)
            if not self.timed:
                other.advance()
                model.move(model.newest + 1)
        merge = self.random.choice([SlidingWindow.merge, lambda a, b: merge_all([a, b.to_bytes()])])
        self.windows = [merge(window, other) for window in self.windows]
        self.model.merge(model)

    def restore(self):
        restored = self.random.choice(
            [
                lambda window: from_bytes(window.to_bytes()),
                lambda window: from_bytes(window.to_bytes(compress=True)),
                lambda window: pickle.loads(pickle.dumps(window)),
                copy.copy,
            ]
        )
        self.windows = list(map(restored, self.windows))

    def pop_expired(self):
        if self.keep:
            expired = self.model.pop_expired()
            for window in self.windows:
                self.check_panes(window.pop_expired(), expired)

    # Reads.

    def ask(self):
        window, events = self.windows[0], self.model.inside()
        keys = list({event.key for event in events[:3] + events[-3:]} | {self.kind.key(5)})
        group = self.random.choice([*GROUPS, "absent"])
        beside = {"group": group} if self.grouped else {}
        estimates = [window.estimate(key, **beside) for key in keys]
        snapshot, expected = window.sketch, self.sketch_of(events)
        assert snapshot == expected
        if self.grouped:
            assert set(snapshot) == set(expected)
            snapshot = snapshot.get(group, self.empty)
        assert estimates == snapshot.estimate_many(keys).tolist()
        assert estimates == window.estimate_many(keys, **beside).tolist()
        if self.kind.holds_names:
            assert window.total == sum(event.delta for event in events)
            assert window.top_k(3, **beside) == snapshot.top_k(3)
            truth = defaultdict(int)
            for event in events:
                truth[event.key] += event.delta if not self.grouped or event.group == group else 0
            if snapshot.exact:
                assert estimates == [truth[key] for key in keys]

    def spans(self):
        window, events, newest = self.windows[0], self.model.inside(), self.model.newest
        self.check_panes(window.by_pane(), events)
        if newest is not None:
            short, long = sorted(self.random.randint(0, self.span) for _ in "ab")
            recent = [event for event in events if event.pane > newest - long]
            assert window.last(long) == self.sketch_of(recent)
            edges = self.start_of(newest - long + 1), self.start_of(newest - short + 1)
            older = [event for event in recent if event.pane <= newest - short]
            assert window.between(*edges) == self.sketch_of(older)

    def run(self, steps):
        changes = [self.update] * 7 + [self.advance] * 2 + [self.merge, self.restore]
        for _ in range(steps):
            self.random.choice([*changes, self.pop_expired])()
            self.random.choice([self.ask, self.ask, self.spans, self.windows[0].to_bytes])()
        read, unread = self.windows
        assert read.to_bytes() == unread.to_bytes()
        assert read.sketch.to_bytes() == unread.sketch.to_bytes()
        assert read.late == self.model.late
        self.ask()
        self.pop_expired()


each_form = pytest.mark.parametrize(
    ("grouped", "dtype"),
    [(grouped, dtype) for grouped in (False, True) for dtype in ("int64", "float64")],
)


@each_form
def test_a_window_holds_what_a_list_of_events_does(kind, engine, grouped, dtype):
    seed = 4 * list(KINDS.values()).index(kind) + 2 * grouped + (dtype == "int64")
    Trial(kind, seed, grouped, dtype).run(10 if engine == "native" else 4)


@each_form
@pytest.mark.thorough
def test_a_window_holds_what_a_list_of_events_does_for_long(kind, engine, grouped, dtype):
    seed = 100 + 4 * list(KINDS.values()).index(kind) + 2 * grouped + (dtype == "int64")
    Trial(kind, seed, grouped, dtype).run(25 if engine == "native" else 7)


@pytest.mark.parametrize("dtype", ["int64", "float64"])
@pytest.mark.parametrize("name", ["count", "top-str", "top-k-full"])
def test_each_group_of_windows_has_its_own_clock(engine, name, dtype):
    trial = Trial(KINDS[name], 3 + len(name + dtype), True, dtype, timed=True)
    trial.template, trial.grouped = trial.empty, False
    groups, models = GroupedSketch(trial.new_window()), defaultdict(trial.new_model)
    chance = trial.random
    for _ in range(15):
        events = list(trial.draw(chance.choice([1, 5, 200]), None))
        names = chance.choices(GROUPS, k=len(events))
        panes, _, keys, deltas = map(list, zip(*events, strict=True))
        times = [pane * LENGTH for pane in panes]
        if len(events) < 9:
            for name, key, delta, time in zip(names, keys, deltas, times, strict=True):
                if name in groups and chance.random() < 0.5:
                    groups[name].update(key, delta, time=time)
                else:
                    groups.update(name, key, delta, time=time)
        else:
            groups.update_many(names, trial.column(keys), deltas, times=trial.column(times))
        for name, event in zip(names, events, strict=True):
            models[name].add(event)
        groups = chance.choice([groups, groups, from_bytes(groups.to_bytes())])
        assert set(groups) == set(models)
        trial.windows, trial.model = [groups[name := names[0]]], models[name]
        chance.choice([trial.ask, trial.spans, trial.pop_expired])()
        assert groups[name].late == models[name].late


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("span", [2, 5, 40])
def test_floats_that_have_left_leave_no_trace(kind, grouped, span):
    empty = kind.make(dtype="float64")
    template, beside = (GroupedSketch(empty), {"group": 1}) if grouped else (empty, {})
    window, fresh = (SlidingWindow(template, span, pane_length=1) for _ in "ab")
    for time in range(span + 4):
        for each in (window, fresh) if time >= 4 else (window,):
            each.update(kind.key(1), 0.1 if time >= 4 else 1e18 / 3, time=time, **beside)
        if time < 9:
            window.estimate(kind.key(1), **beside)
    assert window.sketch == fresh.sketch
    assert window.estimate(kind.key(1), **beside) == pytest.approx(0.1 * span, rel=1e-12)
