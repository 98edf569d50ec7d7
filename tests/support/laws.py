"""Distributions of two and three points, whose expectations are finite sums."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy import stats

from distmc.methods.anytime.blocks import Block

SLACK = 1 + 1e-9


class Law(NamedTuple):
    points: np.ndarray
    chances: np.ndarray

    def expect(self, values):
        return float(self.chances @ values)

    @property
    def mean(self):
        return self.expect(self.points)

    @property
    def standard(self):
        centred = self.points - self.mean
        return centred / math.sqrt(self.expect(centred**2))

    @property
    def kurtosis(self):
        return self.expect(self.standard**4)


@st.composite
def laws(draw):
    """Two or three points in [0, 1], some of them rare."""
    points = draw(st.lists(st.integers(0, 100), min_size=2, max_size=3, unique=True))
    weights = np.array([10 ** draw(st.floats(-3, 0)) for _ in points])
    return Law(np.array(points) / 100, weights / weights.sum())


def coin(p):
    return Law(np.array([0.0, 1.0]), np.array([1 - p, p]))


def multisets(law, n):
    """Every multiset of n samples, as a row of counts, and the chance of each."""
    heads = itertools.product(range(n + 1), repeat=len(law.points) - 1)
    counts = np.array([(*head, n - sum(head)) for head in heads if sum(head) <= n])
    return counts, stats.multinomial.pmf(counts, n, law.chances)


def outcomes(law, n):
    """Every multiset of n standardized samples: its chance, its mean and its SS."""
    counts, chances = multisets(law, n)
    means = counts @ law.standard / n
    return chances, means, counts @ law.standard**2 - n * means**2


def blocks(points, counts):
    """A `Block` with one side, whose outputs are the multisets that the rows of `counts` give."""
    n = int(counts[0].sum())
    mean = counts @ points / n
    m2, m3, m4 = ((counts * (points - mean[:, None]) ** p).sum(axis=1) / n for p in (2, 3, 4))
    varied = counts.max(axis=1) < n
    unit = np.where(varied, m2, 1)
    figures = mean, varied * np.sqrt(m2), varied * m3 / unit**1.5, varied * m4 / unit**2
    return Block(n, *(figure.reshape(1, -1, 1) for figure in figures))
