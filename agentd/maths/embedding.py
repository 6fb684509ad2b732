"""Points of the plane from their distances."""

import numpy as np

from agentd.maths.arrays import Floats


def embed(squared: Floats) -> Floats:
    """Find points of the plane with about these squared distances, by classical scaling."""
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    values, vectors = np.linalg.eigh(np.pad(-centred / 2, (0, 1)))
    points: Floats = (vectors * np.sqrt(np.maximum(values, 0)))[:-1, :-3:-1]
    return points
