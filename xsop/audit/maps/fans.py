"""Straight lines that point at one place, as the spokes and shadows of one radar do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

END_ERROR = 1.2  # cells by which the ends of a line may lie off its true course
LEAST_ANGLE = np.radians(1)  # the width of a beam
MIN_CROSSING = np.radians(8)  # lines that differ by less do not tell where they meet
MARGIN = 0.25  # of the grid, by which a radar may lie outside it
MAX_TRIED = 40  # lines, the plainest, whose crossings are tried
TESTED = (8, 24, 72, 216, 648)  # lines, the plainest, that a place is tested with
TURNS = np.radians([-25, -15, 15, 25])  # lines that are turned so far show how many point at a place by chance
FULL_TURNS = np.radians([45, 70, 110, 135])
MIN_OCCASIONS = 3  # any two lines meet
CLEARLY_LIKELIER = 1.5  # in the logarithm of the odds; one line that recurs fits a ring as well as a ray
BY_CHANCE = 1e-5  # at one place; about a thousand are tried


class Fan(NamedTuple):
    """Some lines, and the row and column of their radar. That is None if they all lie on one line."""

    members: np.ndarray
    site: tuple[float, float] | None
    are_arcs: bool = False  # they lie around the radar, and do not point at it


def fans(
    lines: np.ndarray, occasions: np.ndarray, shape: tuple[int, int], by_chance: float = BY_CHANCE
) -> Iterator[Fan]:
    """The groups of lines (line, end, row or column) that point at one place. The plainest lines come first.

    Lines with the same number in ``occasions`` count once, since a shower that stays is seen again and again.
    """
    middles = lines.mean(axis=1, keepdims=True)
    crosswise = middles + (lines - middles)[..., ::-1] * [1, -1]  # a piece of a ring lies across the way to its radar
    free = np.arange(len(lines))
    while len(free) >= MIN_OCCASIONS:
        odds, place = _best_place(lines[free], occasions[free], shape)
        odds_of_arcs, centre = _best_place(crosswise[free], occasions[free], shape)
        if max(odds, odds_of_arcs) < -np.log(by_chance):
            return
        are_arcs = odds_of_arcs > CLEARLY_LIKELIER * odds
        pointing, place = (crosswise, centre) if are_arcs else (lines, place)
        members = free[points_at(place[None], pointing[free])[0]]
        site = _crossing(pointing[members])
        if site:  # the lines that fan out tell the place better than the two that gave it
            members = np.union1d(members, free[points_at(np.array([site]), pointing[free])[0]])
        yield Fan(members, site, are_arcs)
        free = np.setdiff1d(free, members)


def _best_place(lines: np.ndarray, occasions: np.ndarray, shape: tuple[int, int]) -> tuple[float, np.ndarray]:
    """The place that the lines point at most clearly, and the logarithm of the odds against chance."""
    places = _places(lines[:MAX_TRIED], shape)
    # The plainest few may show a radar that is lost among all.
    counts = sorted({min(count, len(lines)) for count in TESTED})
    odds = np.max([_log_odds(places, lines[:count], occasions[:count]) for count in counts], axis=0)
    return float(odds.max()), places[np.argmax(odds)]


def _log_odds(places: np.ndarray, lines: np.ndarray, occasions: np.ndarray) -> np.ndarray:
    """For each place, those against so many occasions pointing at it by chance."""
    hits = _occasions_at(places, lines, occasions, turn=0)
    # Streaks of weather lie along the wind, so many point at any place upwind, also when they are turned a little.
    if_turned = np.mean([_occasions_at(places, lines, occasions, turn) for turn in TURNS], axis=0)
    if_any_way = np.mean([_occasions_at(places, lines, occasions, turn) for turn in FULL_TURNS], axis=0)
    least = len(np.unique(occasions)) * 2 * LEAST_ANGLE / np.pi
    expected = np.maximum(np.maximum(if_turned, if_any_way), least)
    chances = special.pdtrc(np.maximum(hits - MIN_OCCASIONS, 0), expected)  # the tail of a Poisson count
    return -np.log(np.maximum(chances, 1e-300)) * (hits >= MIN_OCCASIONS) + 1e-3 * hits


def points_at(places: np.ndarray, lines: np.ndarray, turn: float = 0) -> np.ndarray:
    """Whether each line (second axis) points at each place, after it is turned about its middle."""
    middles, angles, lengths = _described(lines)
    normals = np.stack([np.cos(angles + turn), -np.sin(angles + turn)], axis=1)
    across = np.abs(places @ normals.T - np.sum(middles * normals, axis=1))
    allowed = END_ERROR + cdist(places, middles) * np.maximum(2 * END_ERROR / lengths, LEAST_ANGLE)
    return across <= allowed


def _described(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    down, right = (lines[:, 1] - lines[:, 0]).T
    return lines.mean(axis=1), np.arctan2(down, right), np.maximum(np.hypot(down, right), 1)


def _places(lines: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The lines' ends, and where each two cross, within the grid or near it."""
    middles, angles, _ = _described(lines)
    first, second = np.triu_indices(len(lines), 1)
    sines = np.sin(angles[second] - angles[first])
    crosses = np.abs(sines) > np.sin(MIN_CROSSING)
    first, second = first[crosses], second[crosses]
    down, right = (middles[second] - middles[first]).T
    along = (right * np.sin(angles[second]) - down * np.cos(angles[second])) / sines[crosses]
    crossings = middles[first] + along[:, None] * np.stack([np.sin(angles[first]), np.cos(angles[first])], axis=1)
    size = np.array(shape)
    is_near = (np.abs(crossings - size / 2) <= (0.5 + MARGIN) * size).all(axis=1)
    return np.concatenate([crossings[is_near], lines.reshape(-1, 2)])


def _occasions_at(places: np.ndarray, lines: np.ndarray, occasions: np.ndarray, turn: float) -> np.ndarray:
    order = np.argsort(occasions, kind="stable")
    _, starts = np.unique(occasions[order], return_index=True)
    return np.logical_or.reduceat(points_at(places, lines[order], turn), starts, axis=1).sum(axis=1)


def _crossing(lines: np.ndarray) -> tuple[float, float] | None:
    """The place that lies nearest to all lines, if they fan out enough to tell."""
    middles, angles, lengths = _described(lines)
    normals = np.stack([np.cos(angles), -np.sin(angles)], axis=1) * lengths[:, None]
    place, _, _, sizes = np.linalg.lstsq(normals, np.sum(normals * middles, axis=1), rcond=None)
    if sizes[-1] < np.sin(MIN_CROSSING) / 2 * sizes[0]:
        return None
    return float(place[0]), float(place[1])
