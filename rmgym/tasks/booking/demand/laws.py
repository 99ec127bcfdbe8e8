"""Laws of independent totals, one for each class."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rmgym.core.arrays import Floats, Ints, Keys
from rmgym.core.streams import uniform_rows

# No draw of ours is further out: the least uniform, 2^-53, lies 8.21 deviations from the mean.
_NORMAL_REACH = 8.3


class Law(ABC):
    """A total for each class, which is rounded half up where requests are whole."""

    @property
    @abstractmethod
    def ceiling(self) -> Floats:
        """What no class's total passes."""

    @abstractmethod
    def quantile(self, chances: Floats) -> Floats:
        """Return the totals at `chances`, which has a column a class."""

    @abstractmethod
    def below(self, product: int, amounts: Floats) -> Floats:
        """Return the chance that one class's total is less than each of `amounts`."""

    @property
    def most(self) -> Ints:
        """What no class's whole total passes."""
        return _rounded(self.ceiling)

    def draw_whole(self, keys: Keys) -> Ints:
        return _rounded(self.quantile(uniform_rows(keys, len(self.ceiling))))

    @cached_property
    def masses(self) -> list[Floats]:
        """For each class, the chance of a whole total of 0, 1, 2, ..."""
        return [
            np.diff(self.below(product, np.arange(most) + 0.5), prepend=0.0, append=1.0).clip(0)
            for product, most in enumerate(self.most)
        ]


@dataclass(frozen=True)
class Normal(Law):
    """A normal total, with a negative one counted as none."""

    mean: Floats
    std: Floats

    @property
    def ceiling(self) -> Floats:
        return self.mean + _NORMAL_REACH * self.std

    def quantile(self, chances: Floats) -> Floats:
        return np.maximum(self.mean + self.std * scipy.special.ndtri(chances), 0.0)

    def below(self, product: int, amounts: Floats) -> Floats:
        if self.std[product] == 0:
            return np.asarray(amounts > self.mean[product], np.float64)
        return np.asarray(scipy.special.ndtr((amounts - self.mean[product]) / self.std[product]))


@dataclass(frozen=True)
class Beta(Law):
    """A beta variable stretched over [lower, upper]."""

    lower: Floats
    upper: Floats
    a: Floats
    b: Floats

    @property
    def ceiling(self) -> Floats:
        return self.upper

    def quantile(self, chances: Floats) -> Floats:
        shares = scipy.special.betaincinv(self.a, self.b, chances)
        return np.minimum(self.lower + (self.upper - self.lower) * shares, self.upper)

    def below(self, product: int, amounts: Floats) -> Floats:
        lower, width = self.lower[product], self.upper[product] - self.lower[product]
        if width == 0:
            return np.asarray(amounts > lower, np.float64)
        shares = np.clip((amounts - lower) / width, 0.0, 1.0)
        return np.asarray(scipy.special.betainc(self.a[product], self.b[product], shares))


def _rounded(totals: Floats) -> Ints:
    return np.floor(totals + 0.5).astype(np.int64)
