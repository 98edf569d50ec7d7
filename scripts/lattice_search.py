"""Search for the lattice's generating vector, component by component, and print it.

    python scripts/lattice_search.py > distmc/simulators/points/lattice_vector.txt

The vector that distmc ships must never change, since seeds would then give other samples. This
script is the record of how it was made. It takes about two minutes.

For n points, the mean squared worst-case error of a randomly shifted lattice z in the Sobolev
space with product weights γⱼ is

    e² = −1 + (1/n) Σₖ Πⱼ (1 + γⱼ·B₂({k·zⱼ/n})),    B₂(x) = x² − x + 1/6.

Each component is the odd number whose addition to e², relative to the least that is possible at
that size, has the smallest maximum over n = 2⁶, …, 2²². The odd numbers modulo 2ᵐ are ±5ᵃ, so
the sum over k is a circular correlation in a, and one FFT scores every candidate.

The sequence has 2³² points. The ten bits of each component that matter only beyond 2²² points
are pseudo-random. Were they zero, small integer relations among the components would hold at
every size, and the error would stop falling.
"""

import hashlib
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

DIMENSIONS = 1024
FIRST_LEVEL, LAST_LEVEL, INDEX_BITS = 6, 22, 32
TIE = 1.01  # Candidates this close count as equal, so that rounding does not choose among them.


def weight(component: int) -> float:
    return 1 / component


def bernoulli2(x: np.ndarray) -> np.ndarray:
    return x * x - x + 1 / 6


def powers_of_five(level: int) -> np.ndarray:
    """5ᵃ modulo 2^level, for a whole period."""
    powers = np.ones(1, np.int64)
    while len(powers) < 2**level // 4:
        powers = np.concatenate([powers, powers * pow(5, len(powers), 2**level) % 2**level])
    return powers


def search(first: int = FIRST_LEVEL, last: int = LAST_LEVEL) -> Iterator[int]:
    """The components modulo 2^last, without end."""
    candidates = powers_of_five(last)
    # Level m holds the points k/2ᵐ with k odd, in the order of a, and one of each pair ±k.
    kernels = [bernoulli2(powers_of_five(m) % 2**m / 2**m) for m in range(last + 1)]
    spectra = [np.fft.rfft(kernel) for kernel in kernels]
    products = [np.ones_like(kernel) for kernel in kernels]
    for component in count(1):
        sums, score = np.zeros(1), np.zeros(1)
        for m, (spectrum, product) in enumerate(zip(spectra, products, strict=True)):
            size = len(product)
            correlation = np.fft.irfft(spectrum * np.fft.rfft(product - 1).conj(), max(2, size))
            if size == 1:
                correlation = (product - 1) * kernels[m]
            sums = np.tile(sums, size // len(sums)) + (2 if m > 1 else 1) * correlation
            if m >= first:
                # The 1 taken from the product would cancel to rounding error; its term is known.
                addition = sums / 2**m + 1 / (6 * 4**m)
                score = np.maximum(np.tile(score, size // len(score)), addition / addition.min())
        tied = np.flatnonzero(score <= TIE * score.min())
        best = tied[candidates[tied].argmin()]
        yield int(candidates[best])
        for kernel, product in zip(kernels, products, strict=True):
            product *= 1 + weight(component) * np.roll(kernel, -best)


def extended(component: int, low_bits: int) -> int:
    digest = hashlib.sha256(f"lattice component {component}".encode()).digest()
    high_bits = int.from_bytes(digest) % 2 ** (INDEX_BITS - LAST_LEVEL) if component > 1 else 0
    return high_bits << LAST_LEVEL | low_bits


if __name__ == "__main__":
    print("# The generating vector of distmc's lattice, made by scripts/lattice_search.py.")
    print("# It must never change: the samples that a seed gives depend on it.")
    for component, low_bits in enumerate(islice(search(), DIMENSIONS), 1):
        print(extended(component, low_bits), flush=True)
