"""Polynomial fits of frames and scans of their residuals.

``fields`` has the shape (frames, y, x), in float64 with 0 in the gaps. A basis function is a sum of products
of a polynomial in y and one in x, so a fit costs a few multiplications per cell and stores no design matrix.
Every frame is summed on its own, so no result depends on how many are passed together.
"""

import numpy as np

from xsop.kernels.compile import jit

_REORDER = {"reassoc", "contract"}  # lets sums use vector instructions; NaN and infinity keep their meaning


@jit
def clear_gaps(fields: np.ndarray) -> np.ndarray:
    """Set NaN to 0, and return where the data are."""
    flat = fields.reshape(fields.size)
    present = np.empty(flat.size, np.bool_)
    for k in range(flat.size):
        present[k] = flat[k] == flat[k]
        flat[k] = flat[k] if flat[k] == flat[k] else 0.0
    return present.reshape(fields.shape)


@jit(fastmath=_REORDER)
def moments(fields: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The sums of ``field[i, j] * rows[a, i] * columns[b, j]``, with the shape (frames, a, b)."""
    sums = np.zeros((len(fields), len(rows), len(columns)))
    for n in range(len(fields)):
        for i in range(fields.shape[1]):
            for b in range(len(columns)):
                total = 0.0
                for j in range(fields.shape[2]):
                    total += fields[n, i, j] * columns[b, j]
                for a in range(len(rows)):
                    sums[n, a, b] += total * rows[a, i]
    return sums


@jit
def coordinates(sums: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The product of each field with each basis function, from its ``moments``. ``terms`` is (function, a, b)."""
    products = np.zeros((len(sums), len(terms)))
    for n in range(len(sums)):
        for k in range(len(terms)):
            for a in range(sums.shape[1]):
                for b in range(sums.shape[2]):
                    products[n, k] += terms[k, a, b] * sums[n, a, b]
    return products


@jit(fastmath=_REORDER)
def subtract(
    fields: np.ndarray,
    present: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    terms: np.ndarray,
    amounts: np.ndarray,
) -> np.ndarray:
    """Take these ``amounts`` of the basis functions off the cells that are present. Returns the sums of squares."""
    squares = np.zeros(len(fields))
    factors, fit = np.empty((len(rows), len(columns))), np.empty(fields.shape[2])
    for n in range(len(fields)):
        for a in range(len(rows)):
            for b in range(len(columns)):
                factors[a, b] = 0.0
                for k in range(len(terms)):
                    factors[a, b] += amounts[n, k] * terms[k, a, b]
        for i in range(fields.shape[1]):
            for b in range(len(columns)):
                factor = 0.0
                for a in range(len(rows)):
                    factor += factors[a, b] * rows[a, i]
                for j in range(fit.size):
                    fit[j] = (fit[j] if b else 0.0) + factor * columns[b, j]
            total = 0.0
            for j in range(fit.size):
                residual = fields[n, i, j] - fit[j] * present[i, j]
                fields[n, i, j] = residual
                total += residual * residual
            squares[n] += total
    return squares


@jit
def worst_windows(fields: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted window sum of largest size in each field, and its flat index in ``weights``.

    There is one weight for each place of the window, which fixes the window's size.
    """
    height, width = fields.shape[1] - weights.shape[0] + 1, fields.shape[2] - weights.shape[1] + 1
    worst, where = np.zeros(len(fields)), np.zeros(len(fields), np.int64)
    strip, running = np.empty(fields.shape[2]), np.zeros(fields.shape[2] + 1)
    for n in range(len(fields)):
        largest = 0.0
        for i in range(fields.shape[1]):
            for j in range(strip.size):
                strip[j] = (strip[j] if i else 0.0) + fields[n, i, j]
            top = i - height + 1
            if top < 0:
                continue
            total = 0.0
            for j in range(strip.size):
                total += strip[j]
                running[j + 1] = total
            for j in range(weights.shape[1]):
                value = (running[np.uint64(j + width)] - running[j]) * weights[top, j]
                if abs(value) > largest:
                    largest, worst[n], where[n] = abs(value), value, top * weights.shape[1] + j
            for j in range(strip.size):
                strip[j] -= fields[n, top, j]
    return worst, where


@jit
def partial_sums(fields: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest square and the sum of squares of the sums from the first corner to each cell with data."""
    largest, squares = np.zeros(len(fields)), np.zeros(len(fields))
    for n in range(len(fields)):
        above = np.zeros(fields.shape[2])
        most = total = 0.0
        for i in range(fields.shape[1]):
            running = 0.0
            for j in range(above.size):
                running += fields[n, i, j]
                above[j] += running
                square = above[j] * above[j] * present[i, j]
                most, total = max(most, square), total + square
        largest[n], squares[n] = most, total
    return largest, squares


@jit
def shuffle(values: np.ndarray, places: np.ndarray, uniforms: np.ndarray, fields: np.ndarray) -> None:
    """Deal ``values`` out to the flat ``places`` of each field, in the random order that a row of uniforms picks."""
    flat, deck = fields.reshape(len(fields), -1), np.empty(values.size)
    for n in range(len(fields)):
        for k in range(values.size):  # Fisher and Yates, inside out
            other = np.uint64(uniforms[n, k] * (k + 1))
            deck[k] = deck[other]
            deck[other] = values[k]
        for k in range(values.size):
            flat[n, np.uint64(places[k])] = deck[k]
