"""A long record boiled down as it streams past: each block's mean, lowest and highest value."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...reducers.arguments import Floats

Indices = NDArray[np.intp]
_BLOCKS_IN_ALL, _FEWEST_BLOCKS, _MOST_BLOCKS = 2**18, 2**11, 2**15


def block_width(channels: int, samples: int) -> int:
    return -(-samples // min(max(_BLOCKS_IN_ALL // channels, _FEWEST_BLOCKS), _MOST_BLOCKS))


def block_edges(samples: int, width: int, also: Iterable[int]) -> Indices:
    """Even blocks, cut again at `also` so that a window's mean is that of exactly its samples."""
    return np.union1d(np.arange(0, samples, width), [samples, *also])


class Blocks:
    def __init__(self, channels: int, edges: Indices) -> None:
        self.edges = edges
        self.sums = np.zeros((channels, len(edges) - 1))
        self.low = np.full(self.sums.shape, np.inf)
        self.high = np.full(self.sums.shape, -np.inf)

    def add(self, values: Floats, start: int) -> None:
        """A block that holds a NaN is NaN."""
        if not values.shape[1]:
            return
        first = np.searchsorted(self.edges, start, "right") - 1
        part = np.s_[:, first : np.searchsorted(self.edges, start + values.shape[1])]
        cuts = np.maximum(self.edges[part[1]] - start, 0)
        for combine, kept in ((np.add, self.sums), (np.minimum, self.low), (np.maximum, self.high)):
            combine(kept[part], combine.reduceat(values, cuts, axis=1), out=kept[part])

    def means(self, row: int, edges: Indices) -> Floats:
        """Between `edges`, which must be among the blocks' own."""
        places = np.searchsorted(self.edges, edges)
        return np.add.reduceat(self.sums[row, : places[-1]], places[:-1]) / np.diff(edges)

    def batches(self, start: int, stop: int, most: int) -> Indices:
        """Edges that cut a window into at most so many parts, of about one length."""
        inside = self.edges[(self.edges >= start) & (self.edges <= stop)]
        return inside[np.unique(np.linspace(0, len(inside) - 1, most + 1).round().astype(int))]

    def envelope(self, row: int) -> tuple[Floats, Floats]:
        """Sample numbers and values of a line that goes through every block's extremes."""
        low, high = self.low[row], self.high[row]
        first, last = self.edges[:-1].astype(float), (self.edges[1:] - 1).astype(float)
        if (first == last).all():
            return first, low
        rising = np.gradient(low + high) >= 0
        values = np.column_stack([np.where(rising, low, high), np.where(rising, high, low)])
        return np.column_stack([first, last]).ravel(), values.ravel()
