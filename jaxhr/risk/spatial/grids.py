"""Small grids, which serve only for pictures."""

import numpy as np

from ...tables.sites import Grid, Sites
from .kriging import Network, distances, points_of
from .sites import points

# Fixed, for the look of a map.
_CELLS = 2000


def grid_around(gauges: Sites) -> Sites:
    """Return a small grid without covariates, of the cells that the gauges reach."""
    network, own = Network(points(gauges)), gauges.coordinates.copy()
    if gauges.spherical:  # which keeps a network across the date line together
        own[:, 0] = own[0, 0] + (own[:, 0] - own[0, 0] + 180) % 360 - 180
    margin = np.ptp(own, axis=0).max() / 20
    low, high = own.min(axis=0) - margin, own.max(axis=0) + margin
    step = np.sqrt((high - low).prod() / _CELLS)
    mesh = np.stack(np.meshgrid(*map(np.arange, low, high + step, [step] * 2)), axis=-1)
    every = mesh.reshape(-1, 2)
    gaps = distances(points_of(every, gauges.spherical), network.points.places).min(axis=1)
    possible = (abs(every[:, 1]) < 90) | (not gauges.spherical)
    cells = np.flatnonzero((gaps <= max(network.reach, gaps.min())) & possible)
    return Sites(tuple(map(str, cells)), every[cells], gauges.spherical, {}, Grid(mesh, cells))


def thinned(places: Sites) -> Sites:
    """Return few enough of the places for a picture."""
    if (grid := places.grid) is None:
        return places.take(np.arange(0, len(places.names), -(-len(places.names) // _CELLS)))
    step = int(np.ceil(np.sqrt(len(places.names) / _CELLS)))
    rows, columns = np.unravel_index(grid.cells, grid.mesh.shape[:2])
    kept = np.flatnonzero((rows % step == rows[0] % step) & (columns % step == columns[0] % step))
    mesh = grid.mesh[rows[0] % step :: step, columns[0] % step :: step]
    cells = np.ravel_multi_index((rows[kept] // step, columns[kept] // step), mesh.shape[:2])
    return places.take(kept)._replace(grid=Grid(mesh, cells))
