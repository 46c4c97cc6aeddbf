"""Other peaks of the likelihood, which a day's more data could make the highest."""

from typing import NamedTuple

import numpy as np

from sysrisk_dask.model.pairs import PairFit, Peaks

FAR = 0.1  # of LRMES: twice its usual error of estimation


class Rivals(NamedTuple):
    firms: np.ndarray  # a firm comes twice if both of its likelihoods have one
    fit: PairFit

    @classmethod
    def none(cls) -> "Rivals":
        return cls(np.empty(0, int), PairFit.blank(0))

    @classmethod
    def among(cls, peaks: Peaks, firms: np.ndarray) -> "Rivals":
        both = PairFit(*np.hstack([peaks.garch_rival, peaks.dcc_rival]))
        return cls(np.tile(firms, 2)[~both.failed], both.of(~both.failed))

    def of(self, firms: np.ndarray) -> "Rivals":
        kept = np.isin(self.firms, firms)
        return Rivals(self.firms[kept], self.fit.of(kept))

    def joined(self, other: "Rivals") -> "Rivals":
        return Rivals(np.append(self.firms, other.firms), PairFit(*np.hstack([self.fit, other.fit])))

    def farthest(self, at_best: np.ndarray, at_rivals: np.ndarray) -> np.ndarray:
        """For each firm, LRMES at the rival that moves it most; NaN unless that is by `FAR`."""
        found, distance = np.full(len(at_best), np.nan), np.abs(at_rivals - at_best[self.firms])
        for at in np.argsort(distance, kind="stable"):
            if distance[at] > FAR:
                found[self.firms[at]] = at_rivals[at]
        return found
