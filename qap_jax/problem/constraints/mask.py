"""Which items may go to which locations. Only the rarer kind of pair is listed, so a large problem's mask is small."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Mask:
    """The allowed pairs. Build one with `mask_listing` or `mask_of_cells`, so that equal masks have equal fields."""

    shape: tuple[int, int]
    #: The listed pairs in ascending order, each as its index in the flattened matrix.
    listed: np.ndarray
    #: Whether the listed pairs are the allowed ones. Otherwise they are the forbidden ones.
    lists_allowed: bool

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The items and the locations of the listed pairs."""
        return np.divmod(self.listed, self.shape[1])

    @property
    def forbidden_count(self) -> int:
        return self.shape[0] * self.shape[1] - len(self.listed) if self.lists_allowed else len(self.listed)

    def permits(self, items: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """Tell whether each item may be at its location. An index outside the shape, such as -1, is always allowed."""
        inside = (items >= 0) & (items < self.shape[0]) & (locations >= 0) & (locations < self.shape[1])
        codes = items.astype(np.int64) * self.shape[1] + locations
        is_listed = np.zeros(codes.shape, bool)
        if len(self.listed):
            is_listed = self.listed.take(np.searchsorted(self.listed, codes), mode="clip") == codes
        return ~inside | (is_listed == self.lists_allowed)

    def misplaced(self, assignment: np.ndarray) -> np.ndarray:
        """Return the items that `assignment` puts at forbidden locations."""
        return np.flatnonzero(~self.permits(np.arange(len(assignment)), assignment))

    def dense(self) -> np.ndarray:
        """Return the boolean matrix that is true for the allowed pairs."""
        cells = np.full(self.shape, not self.lists_allowed)
        cells.ravel()[self.listed] = self.lists_allowed
        return cells

    def transposed(self) -> "Mask":
        """Return the mask of the problem in which items and locations have changed roles."""
        items, locations = self.pairs
        return Mask(self.shape[::-1], np.sort(locations * self.shape[0] + items), self.lists_allowed)


def mask_of_cells(allowed: np.ndarray) -> Mask | None:
    """Build a mask from a boolean matrix, or return None if that allows everything."""
    if allowed.all():
        return None
    lists_allowed = bool(2 * np.count_nonzero(allowed) < allowed.size)
    return Mask((len(allowed), allowed.shape[1]), np.flatnonzero(allowed == lists_allowed), lists_allowed)


def mask_listing(shape: tuple[int, int], items: np.ndarray, locations: np.ndarray, *, allowed: bool) -> Mask | None:
    """Build the mask that allows just these pairs, or else forbids just these. Return None if it allows everything."""
    mask = Mask(shape, np.unique(items.astype(np.int64) * shape[1] + locations), allowed)
    if 2 * len(mask.listed) >= shape[0] * shape[1]:
        return mask_of_cells(mask.dense())
    return mask if mask.forbidden_count else None


def forbidding(mask: Mask | None, shape: tuple[int, int], items: np.ndarray, locations: np.ndarray) -> Mask | None:
    """Return the mask with these pairs forbidden as well."""
    if not len(items):
        return mask
    if mask is None:
        return mask_listing(shape, items, locations, allowed=False)
    codes = items.astype(np.int64) * shape[1] + locations
    listed = np.setdiff1d(mask.listed, codes) if mask.lists_allowed else np.append(mask.listed, codes)
    return mask_listing(shape, *np.divmod(listed, shape[1]), allowed=mask.lists_allowed)
