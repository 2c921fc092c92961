"""Errors and tests of a mean over people, or of two means' difference."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import special, stats

from ..core.assess.errors import Errors, noise_dof
from ..core.basis.terms import Terms
from ..core.types import TINY, FloatArray
from .quality import NOISE_FLOOR, Quality
from .waves.errors import wave_std

# The t-test only refines the far tail. Counted at a quarter of its worth, it adds next
# to no false alarms to those of the sign-flip test, with which it mostly agrees.
_T_TEST_COST = 4
_NO_SPREAD = 1e-12  # the sum is the same, to rounding, however signs are flipped
_PEOPLE_PER_VALUE = 10  # a covariance's inverse is then about a tenth too large
SMALLEST_GROUP = 3  # people, from whom the shape of a group's spread can be estimated

# Of two groups, whose people follow each other; empty for one group.
Sizes: TypeAlias = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class GroupErrors(Errors):
    """Errors that keep each person's coefficients, and so need no covariance matrix."""

    people: FloatArray = field(kw_only=True)  # (n_people, n_channels, n_responses, n)
    sizes: Sizes = field(default=(), kw_only=True)

    def of_trace(self, channel: int, response: int) -> Self:
        """Return the errors of one response on one channel, on its own window."""
        own = slice(*self.lags[response]) if self.rows is None else slice(None)
        people = self.people[:, channel, response, None, None, own]
        return replace(super().of_trace(channel, response), people=people)

    def covariance_of(self, projections: FloatArray) -> FloatArray:
        """Return the covariance of the mean of ``response @ projections.T``.

        Several projections need ten people each. With fewer, some of their combinations
        would seem free of noise, and a test would find a response in anything.
        """
        n_people, n_values = len(self.people), len(projections)
        if n_values > 1 and n_people < _PEOPLE_PER_VALUE * n_values:
            raise ValueError(
                f"A grand average of {n_people} people is too small to show "
                f"the covariance of {n_values} values, as a level series or a "
                "sequential test needs. Apply those to each person, and test the "
                "group with detection()."
            )
        spread = np.concatenate(_spreads(self.projected(projections), self.sizes))
        return np.einsum("p...i,p...j->...ij", spread, spread)

    def measure(
        self, projections: FloatArray, response: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the covariance of one or two measures, and each variance's dof."""
        spreads = _spreads(self.projected(projections)[:, :, response], self.sizes)
        each = [np.einsum("pci,pcj->cij", spread, spread) for spread in spreads]
        variances = [np.einsum("cii->c", covariance) for covariance in each]
        return np.sum(each, axis=0), _welch_dof(variances, spreads)

    def projected(self, projections: FloatArray) -> FloatArray:
        """Return (n_people, n_channels, n_responses, n_projections)."""
        if self.rows is not None:
            projections = projections @ self.rows.swapaxes(-1, -2)
        values = np.moveaxis(self.people, 0, -2) @ projections.swapaxes(-1, -2)
        return np.moveaxis(values, -2, 0)


class GroupQuality(Quality):
    """The `Quality` of a grand average, or of the difference between two.

    ``std`` is the standard error of the mean over people, `margin` uses Student's t,
    and `p_value` is `mean_p_value` of the compact coefficients in the window. For
    two groups they are Welch's, and `difference_p_value`.

    Parameters
    ----------
    people : ndarray of shape (n_people, n_channels, n_responses, n_components)
        Each person's coefficients.
    terms : Terms
        The windows and bases of the coefficients.
    sizes : (int, int), optional
        The sizes of two groups, if ``people`` holds first one and then the other.
    """

    errors: GroupErrors

    sizes: Sizes = ()  # the defaults also serve older pickles
    _dof: FloatArray | None = None

    def __init__(self, people: FloatArray, terms: Terms, sizes: Sizes = ()) -> None:
        self.people, self.sizes = people, sizes
        spreads = _spreads(people, sizes)
        variances = [sum(terms.expand(person) ** 2 for person in x) for x in spreads]
        self._dof = _welch_dof(variances, spreads) if sizes else None
        spread, has_basis = np.concatenate(spreads), terms.space is not None
        # Without a basis the covariance is never formed, since it could be huge.
        by_trace = np.moveaxis(spread if has_basis else spread[..., :0], 0, -1)
        errors = GroupErrors.on(
            terms,
            by_trace @ by_trace.swapaxes(-1, -2),
            noise_dof(len(people)),
            std=np.sqrt(sum(variances)),
            people=people,
            sizes=sizes,
        )
        super().__init__(
            terms.expand(group_mean(people, sizes)), errors, has_basis=has_basis
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "errors" not in state:  # from release 0.2.0
            self.errors = GroupErrors(**vars(self.errors), people=self.people)

    @cached_property
    def wave_std(self) -> FloatArray:
        """As in `Quality`, and widened because a few people show it only roughly."""
        out, n_people = np.zeros_like(self.std), len(self.people)
        scale = np.eye(n_people)[None, None]
        for channel, k in np.ndindex(out.shape[:2]):
            own, rows = slice(*self.errors.lags[k]), self.errors.rows_of(k)
            people = self.people[:, channel, k]
            spread = (people if rows is None else people @ rows)[:, own]
            spread = np.concatenate(_spreads(spread, self.sizes))
            std = self.std[None, None, channel, k, own]
            out[channel, k, own] = wave_std(self.times[own], std, scale, spread)[0, 0]
        return out * self._quantile(0.975) / special.ndtri(0.975)

    def _quantile(self, share: float) -> FloatArray | float:
        dof = len(self.people) - 1 if self._dof is None else self._dof
        return special.stdtrit(dof, share)

    def _p_value(self, lags: slice, which: list[int]) -> FloatArray:
        values = self.errors.projected(self._projections(lags, which))[:, :, which]
        if self.sizes:
            return difference_p_value(values, self.sizes)
        return mean_p_value(np.moveaxis(values, 0, -2))


def group_mean(people: FloatArray, sizes: Sizes) -> FloatArray:
    """Return the mean over the first axis, or the first group's less the second's."""
    first, *second = (x.mean(axis=0) for x in np.split(people, sizes[:1]))
    return first - sum(second)


def _spreads(people: FloatArray, sizes: Sizes) -> list[FloatArray]:
    """Return each group's deviations, whose products sum to its mean's covariance."""
    groups = np.split(people, sizes[:1])
    return [(x - x.mean(axis=0)) / np.sqrt(len(x) * (len(x) - 1)) for x in groups]


def _welch_dof(variances: list[Any], groups: list[FloatArray]) -> FloatArray:
    """Return the degrees of freedom of a sum of the groups' variances."""
    total = sum(variances) + TINY
    pairs = zip(variances, groups, strict=True)
    inverse = sum((variance / total) ** 2 / (len(x) - 1) for variance, x in pairs)
    return 1 / np.maximum(inverse, 1 / sum(len(x) - 1 for x in groups))


def mean_p_value(values: FloatArray) -> FloatArray:
    """Test whether the mean over people of (..., n_people, n_values) is zero.

    People are usually fewer than values, and differ in noise, which rules out
    Hotelling's test. This one sums the products of different people's values, after
    turning down the directions that vary most, such as drift. With no effect, anyone's
    sign could as well be flipped. The sum's distribution over all such flips is
    smoothed by a Pearson type III curve with its exact first three moments [1]_.

    Flips cannot give a p-value far below ``2 ** (1 - n_people)``. So a clear effect
    gets that of an exact t-test on the first uncentred principal component [2]_.

    References
    ----------
    .. [1] Mielke and Berry (2007). Permutation Methods: A Distance Function Approach.
    .. [2] Läuter (1996). Exact t and F tests for analyzing studies with multiple
       endpoints. Biometrics 52, 964-970.
    """
    n_people = values.shape[-2]
    people, sizes, _ = np.linalg.svd(values, full_matrices=False)
    power = sizes**2
    # A filter leaves directions that hold only rounding, which must not set the scale.
    usual = np.maximum(np.median(power, axis=-1), NOISE_FLOOR * power.mean(axis=-1))
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = power / (power + usual[..., None])
        products = people * gains[..., None, :] @ people.swapaxes(-1, -2)
        products *= 1 - np.eye(n_people)
        std = np.sqrt(2 * np.sum(products**2, axis=(-2, -1)))
        skew = 8 * np.sum(products @ products * products, axis=(-2, -1)) / std**3
        by_flips = stats.pearson3.sf(products.sum(axis=(-2, -1)) / std, skew)
    # The share of the first component that lies in its mean is t² / (t² + n - 1).
    share = np.minimum(people[..., 0].sum(axis=-1) ** 2 / n_people, 1)
    by_t = special.betainc((n_people - 1) / 2, 0.5, 1 - share)
    # Even the most extreme of the flips has this chance.
    by_flips = np.maximum(by_flips, 2.0**-n_people)
    return np.where(std > _NO_SPREAD, np.minimum(by_flips, _T_TEST_COST * by_t), 1.0)


def difference_p_value(values: FloatArray, sizes: Sizes) -> FloatArray:
    """Test whether two groups in (n_people, ..., n_values) have the same mean.

    This is Welch's test for many values: the squared distance between the means over
    its expected size, with Satterthwaite's degrees of freedom for both. Nothing is
    whitened, which would find differences between groups that differ only in noise.
    """
    spreads = [np.moveaxis(x, 0, -2) for x in _spreads(values, sizes)]
    variances = [np.sum(x**2, axis=(-2, -1)) for x in spreads]
    total = sum(variances) + TINY
    first, second = (x / np.sqrt(total)[..., None, None] for x in spreads)

    def overlap(one: FloatArray, other: FloatArray) -> FloatArray:
        """Return the trace of the product of two covariances."""
        return np.sum((one @ other.swapaxes(-1, -2)) ** 2, axis=(-2, -1))

    # Unbiased estimates of those of each covariance with itself.
    own = [
        (n - 1) ** 2
        / ((n + 1) * (n - 2))
        * (overlap(x, x) - (v / total) ** 2 / (n - 1))
        for x, v, n in zip((first, second), variances, sizes, strict=True)
    ]
    doubt = sum(np.maximum(x, 0) / (n - 1) for x, n in zip(own, sizes, strict=True))
    squared = 1 - 2 * doubt  # and of the square of the total
    n_values = squared / (sum(own) + 2 * overlap(first, second) + _NO_SPREAD)
    ratio = np.sum(group_mean(values, sizes) ** 2, axis=-1) / total
    dof = squared / (doubt + _NO_SPREAD)
    return special.fdtrc(np.clip(n_values, 1, values.shape[-1]), dof, ratio)
