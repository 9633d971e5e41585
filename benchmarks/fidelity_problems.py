"""Models with a real discretisation error. Each takes `n` cells or steps, and its variables lie between 0 and 1."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal, solve_banded

from islandopt import Outcome

RATIO = 20  # The fine level has so many times the cells, and the cost.


class Problem(NamedTuple):
    fun: object
    dim: int
    coarse: int  # its n
    is_fit: bool = False


def profile(x, places):
    return CubicSpline(np.linspace(0, 1, len(x)), x)(places)


def middles(n):
    return (np.arange(n) + 0.5) / n


def solved(links, diagonal, sources):
    """Of a chain whose neighbours are joined by `links`."""
    return solve_banded((1, 1), [np.append(0, -links), diagonal, np.append(-links, 0)], sources)


def beam(x, n):
    """The lightest cantilever under limits on its sag and stress, by the midpoint rule."""
    height, lever = 0.4 * np.exp(1.6 * profile(x, middles(n))), 1 - middles(n)
    stress = np.mean((lever / height**2) ** 8) ** (1 / 8)
    return Outcome(height.mean(), {"sag": np.mean(lever**2 / height**3) / 0.3 - 1, "stress": stress / 0.62 - 1})


def oscillator(x, n):
    """Bringing Van der Pol's oscillator to rest with little effort, by Euler's method."""
    position, speed, loss, step = 1.0, 0.0, 0.0, 4 / n
    for force in (3 * profile(x, np.arange(n) / n) - 1.5).tolist():
        loss += step * (position**2 + speed**2 + force**2)
        speed += step * np.clip((1 - position**2) * speed - position + force, -50, 50)
        position += step * speed
    return loss


def fin(x, n):
    """A cooling fin's heat flow against its metal, by finite volumes."""
    thickness = 0.03 * np.exp(3 * profile(x, np.arange(n) / n))
    links = thickness * n
    sources = np.append(links[0], np.zeros(n - 1))
    temperature = solved(links[1:], links + np.append(links[1:], 0) + 0.4 / n, sources)
    return 0.5 * thickness.mean() - links[0] * (1 - temperature[0])


def _reactor(x, n):
    rates, a, b, c, seen = 0.3 * 10 ** np.asarray(x), 1.0, 0.0, 0.0, []
    for _ in range(n):
        first, second, step = rates[0] * a - rates[1] * b, rates[2] * b - rates[3] * c, 3 / n
        a, b, c = a - step * first, b + step * (first - second), c + step * (second - rates[4] * c * c)
        seen.append((a, b, c))
    return np.ravel(seen[n // 10 - 1 :: n // 10])


_MEASURED = _reactor([0.8, 0.3, 0.65, 0.2, 0.45], 4000) + 0.002 * np.random.default_rng(0).normal(size=30)


def kinetics(x, n):
    """The residuals of five rates of reaction, by Euler's method."""
    return _reactor(x, n) - _MEASURED


def sources(x, n):
    """Heating a rod that loses heat, to follow a wanted temperature, by finite differences."""
    places = np.arange(1, n) / n
    heat = 80 * np.exp(-(((places[:, None] - np.linspace(0.05, 0.95, len(x))) / 0.12) ** 2)) @ np.square(x)
    temperature = solved(np.full(n - 2, n**2.0), np.full(n - 1, 2 * n**2 + 30.0), heat)
    wanted = np.sin(np.pi * places) * (1 + 0.4 * np.sin(7 * places))
    return np.square(temperature - wanted).sum() / n + 0.02 * np.mean(np.square(x))


def string(x, n):
    """The lightest rod whose first frequency is high enough, with a mass at its end, by lumped masses."""
    area = 0.2 * np.exp(2.5 * profile(x, middles(n)))
    masses = area / n + np.append(np.zeros(n - 1), 0.4)
    stiffness = n * (area + np.append(area[1:], 0)) / masses, -n * area[1:] / np.sqrt(masses[1:] * masses[:-1])
    lowest = eigh_tridiagonal(*stiffness, eigvals_only=True, select="i", select_range=(0, 0))[0]
    return Outcome(area.mean(), {"frequency": 1 - lowest / 1.2})


def plume(x, n):
    """An inflow that gives a wanted profile downstream, by the upwind scheme, which smears it."""
    u = np.zeros(n)
    for inflow in profile(x, middles(2 * n)):
        u = u - 0.5 * np.diff(u, prepend=inflow) - 0.25 * u * u / n
    return np.mean(np.square(u - 0.4 - 0.25 * np.sin(6 * middles(n)))) + 0.01 * np.mean(np.square(x))


def route(x, n):
    """The quickest path across a current, by the rectangle rule."""
    places = np.linspace(0, 1, n + 1)
    y = np.sin(np.pi * np.outer(places, np.arange(1, len(x) + 1))) @ ((x - 0.5) / np.arange(1, len(x) + 1))
    speeds = 1 + 0.5 * np.sin(3 * y[:-1] + 5 * places[:-1])
    return np.sum(np.hypot(np.diff(y), 1 / n) / speeds)


def batch(x, n):
    """The temperatures that yield the most of an intermediate product, by Euler's method."""
    a, b = 1.0, 0.0
    for rate in (0.3 * np.exp(2.5 * profile(x, np.arange(n) / n))).tolist():
        a, b = a - (rate + rate**2 / 2) * a / n, b + rate * a / n - 0.2 * rate**2 * b / n
    return -b


def lens(x, n):
    """A graded layer that reflects little at three wavelengths, by a staircase of layers."""
    index, reflected = 1 + 2 * np.clip(profile(x, middles(n)), -0.2, 1.2), 0.0
    for wave in 2.0, 3.0, 4.5:
        impedance = 1 / 3 + 0j
        for own, turn in zip((1 / index[::-1]).tolist(), np.tan(wave * index[::-1] / n).tolist(), strict=True):
            impedance = own * (impedance + 1j * own * turn) / (own + 1j * impedance * turn)
        reflected += abs((impedance - 1) / (impedance + 1)) ** 2
    return reflected + 0.05 * np.square(np.diff(x)).sum()


TUNING = {
    "beam": Problem(beam, 6, 8),
    "oscillator": Problem(oscillator, 8, 16),
    "fin": Problem(fin, 5, 8),
    "kinetics": Problem(kinetics, 5, 20, is_fit=True),
    "sources": Problem(sources, 10, 12),
}
HELD_OUT = {
    "string": Problem(string, 7, 10),
    "plume": Problem(plume, 6, 12),
    "route": Problem(route, 9, 14),
    "batch": Problem(batch, 5, 12),
    "lens": Problem(lens, 8, 12),
}
PROBLEMS = TUNING | HELD_OUT
