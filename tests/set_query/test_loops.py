"""The loops of refinement: alike on every engine, right by dense algebra, and safe to miscall."""

import numpy as np
import pytest

from streamsketch._decode.system import System
from streamsketch._layout import Hashing, Table
from streamsketch._set_query import loops
from streamsketch._set_query.split import Effort

from ..hostile import BUFFERS

EFFORT = Effort(sweeps=2, rounds=8, steps=4, tolerance=0.1, settled=1e-4)
CHOICES = np.array([3, 1, 1 / 3, 1 / 10, 1 / 30])
TAILS = {
    "gaussian": lambda random, size: random.normal(size=size),
    "heavy": lambda random, size: (100 * random.standard_cauchy(size)).astype(np.int64),
    "ties": lambda random, size: random.integers(-1, 2, size),
    "rare": lambda random, size: (random.random(size) < 0.02) * 10**15,
    "whole range": lambda random, size: random.integers(-(2**63), 2**63, size),
    "any exponent": lambda random, size: np.ldexp(
        random.normal(size=size), random.integers(-1074, 800, size)
    ),
    "subnormal": lambda random, size: random.integers(-9, 10, size) * 5e-324,
    "none": lambda random, size: np.zeros(size),
}
tails = pytest.mark.parametrize("tail", TAILS.values(), ids=TAILS)


def system_of(keys, cells, depth, random):
    table = Table.of(Hashing.of(0, "xxh64"), cells, depth, 1)
    return System.of(table, random.integers(0, 2**64, keys, np.uint64))[0]


def draws_of(random, *shape):
    draws = random.integers(0, 2**32, shape, np.uint32)
    draws.flat[:4] = 0, 2**31 - 1, 2**31, 2**32 - 1
    return draws


@tails
def test_reweighted_least_squares_is_identical(on_both, tail):
    def work():
        random, results = np.random.default_rng(0), []
        for shape in (1, 99, 7), (9, 5, 1), (64, 99, 2), (100, 18_000, 7), (333, 1500, 4):
            system = system_of(*shape, random)
            for scale, replay in (0.0, []), (5.0, []), (1e300, []), (0.5, [40.0, 2.0]):
                residual = tail(random, system.size)
                values = np.zeros(system.keys, residual.dtype)
                scales = loops.reweight(
                    system.slots, values, residual, scale, np.array(replay), EFFORT
                )
                results.append((values.tolist(), residual.tolist(), scales.tolist()))
        return results

    first, second = on_both(work)
    assert first == second


@tails
def test_samples_and_scales_are_identical(on_both, tail):
    def work():
        random, results = np.random.default_rng(0), []
        for size, depth, shift in (1, 1, 0), (30, 2, 1), (1023, 7, 0), (1024, 4, 3), (9001, 7, 2):
            noise = tail(random, size)
            touched = random.permutation(size)[: size // 3].astype(np.uint32)
            results += [
                loops.untouched(noise, touched, shift).tolist(),
                loops.resample(noise, draws_of(random, 99)).tolist(),
                loops.best_scale(noise, draws_of(random, depth, 203), CHOICES),
                loops.best_scale(noise[:0], draws_of(random, depth, 203), CHOICES),
            ]
        return results

    first, second = on_both(work)
    assert first == second


@pytest.mark.parametrize("cells", [90, 2000])
def test_a_round_solves_the_weighted_normal_equations(engine, cells):
    random = np.random.default_rng(0)
    system = system_of(40, cells, 5, random)
    matrix = np.transpose([system.times(row) for row in np.eye(system.keys)])
    given = random.standard_cauchy(system.size)
    values, residual, effort = np.zeros(system.keys), given.copy(), Effort(0, 1, 200, 1e-13, 0)
    scales = loops.reweight(system.slots, values, residual, 1e-3, np.empty(0), effort)
    assert scales.tolist() == [np.sort(np.abs(given))[system.size // 2]]
    roots = (given**2 + 3 * scales[0] ** 2) ** -0.5
    expected = np.linalg.lstsq(matrix * roots[:, None], given * roots, rcond=None)[0]
    assert values == pytest.approx(expected, abs=1e-9)
    assert residual == pytest.approx(given - matrix @ values)


def test_the_scale_is_wide_for_gaussian_noise_and_narrow_for_heavy(engine):
    random = np.random.default_rng(0)
    draws, light, heavy = (
        draws_of(random, 7, 600),
        *(TAILS[name](random, 500) for name in ("gaussian", "heavy")),
    )
    typical = [np.sort(np.abs(noise))[450] for noise in (light, heavy)]
    assert loops.best_scale(light, draws, CHOICES) >= typical[0]
    assert 0 < loops.best_scale(heavy, draws, CHOICES) <= typical[1] / 3


def sound_calls():
    cells, slots = np.arange(4), np.array([0, 3, 4, 7], np.uint32)
    return {
        "untouched": [cells, slots, 1, np.zeros(2)],
        "resample": [cells, False, slots, np.zeros(4)],
        "best_scale": [cells, False, slots, 2, CHOICES],
        "reweight": [slots, 2, np.arange(2), cells, False, 1.0, np.ones(1), EFFORT, np.zeros(8)],
    }


@pytest.mark.parametrize("name", sound_calls())
def test_strided_and_unaligned_buffers_are_refused(native, name):
    function, sound = getattr(native._native, name), sound_calls()[name]
    function(*sound)
    for place, good in enumerate(sound):
        if isinstance(good, np.ndarray):
            for wrong in None, BUFFERS["unaligned"](good), np.repeat(good, 4)[::2]:
                with pytest.raises((TypeError, ValueError)):
                    function(*sound[:place], wrong, *sound[place + 1 :])


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("untouched", 2, -1),
        ("untouched", 3, np.zeros(1)),
        ("resample", 0, np.zeros(0)),
        ("resample", 3, np.zeros(3)),
        ("best_scale", 3, 0),
        ("best_scale", 3, 3),
        ("reweight", 2, np.arange(1)),
        ("reweight", 3, np.arange(3)),
        ("reweight", 7, EFFORT._replace(rounds=0)),
        ("reweight", 8, np.zeros(7)),
    ],
)
def test_inconsistent_arguments_are_refused(native, name, place, value):
    arguments = sound_calls()[name]
    arguments[place] = value
    with pytest.raises(ValueError, match="inconsistent"):
        getattr(native._native, name)(*arguments)
