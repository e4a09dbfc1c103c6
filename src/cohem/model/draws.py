"""Random numbers as a function of (seed, house, counter), so no split of the work moves them."""

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats


@kernel
def derive(key: np.uint64, counter: int) -> np.uint64:
    """The next key: SplitMix64 (Steele, Lea and Flood, 2014), `counter` steps on."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(key: np.uint64, counter: int) -> float:
    """A number in (0, 1)."""
    return (float(derive(key, counter) >> np.uint64(12)) + 0.5) * 2.0**-52


def stream(seed: int, purpose: str, index: int = 0) -> np.uint64:
    """An independent key for each use of one seed."""
    entropy = [seed, index, *purpose.encode()]
    return np.uint64(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


@kernel
def house_uniforms(key: np.uint64, first: int, last: int, count: int) -> Floats:
    """`count` numbers for each of the houses [first, last)."""
    numbers = np.empty((last - first, count))
    for house in range(first, last):
        own = derive(key, house)
        for i in range(count):
            numbers[house - first, i] = uniform(own, i)
    return numbers
