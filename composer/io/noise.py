"""Rounding noise in computed distances, such as the -2.2e-16 of a cosine."""

import numpy as np

from composer.arrays import Floats

_SINGLE_NOISE, _DOUBLE_NOISE = 1e-6, 1e-15


def without_noise(distances: Floats, notes: list[str]) -> Floats:
    """With 0 for what is a hair below it, or a hair above it all along a square's diagonal."""
    is_square = distances.ndim == 2 and distances.shape[0] == distances.shape[1]
    diagonal = abs(distances.diagonal()).max() if is_square else 0.0
    has_noisy_diagonal = 0 < diagonal < 10 * _DOUBLE_NOISE
    if not has_noisy_diagonal and not (distances < 0).any():
        return distances
    is_length = (distances > 0) & (distances < np.inf)
    if has_noisy_diagonal:
        np.fill_diagonal(is_length, False)
    if not len(lengths := distances[is_length]):
        return distances
    # A large figure for "no road" must not make noise of a real negative number.
    usual = float(np.median(lengths))
    limit = max(_SINGLE_NOISE * min(usual, 1), min(_DOUBLE_NOISE * usual, 0.01))
    is_noise = (distances < 0) & (distances >= -limit)
    if has_noisy_diagonal and diagonal < _SINGLE_NOISE * lengths.min():
        np.fill_diagonal(is_noise, distances.diagonal() != 0)
    if not is_noise.any():
        return distances
    largest = abs(distances[is_noise]).max()
    notes.append(f"Distances within {largest:.2g} of 0 are rounding noise, and count as 0.")
    return np.where(is_noise, 0.0, distances)
