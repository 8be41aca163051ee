"""Telling a plateau from a slow climb."""

import numpy as np

from napari_hvgfgl.model.paper.advi import Plateau

STEPS = np.arange(1, 5001)
NOISE = np.random.default_rng(0).normal(size=len(STEPS))


def follow(elbos):
    plateau, fractions = Plateau(rates=100, most_steps=len(elbos)), []
    for elbo in elbos:
        plateau.add(elbo)
        fractions.append(plateau.fraction)
        if plateau.reached:
            break
    return plateau, fractions


def test_it_stops_soon_after_the_curve_has_levelled_off():
    plateau, fractions = follow(-1e6 * (1 + 50 * np.exp(-STEPS / 60) + 0.01 * NOISE))
    assert plateau.reached and 400 < plateau.steps < 1500
    assert fractions == sorted(fractions) and fractions[-2] < fractions[-1] == 1


def test_a_slow_climb_is_no_plateau():
    assert not follow(-1e6 * (STEPS**-0.2 + 0.001 * NOISE))[0].reached


def test_noise_that_could_hide_a_climb_is_no_plateau():
    assert not follow(-1e6 * (1 + NOISE))[0].reached


def test_a_plateau_at_zero_is_one():
    assert follow(NOISE)[0].reached
