"""Currency codes and exchange rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Vendors mark a minor unit by a small last letter or by a code of its own.
_MINOR = {
    **dict.fromkeys(("GBp", "GBX", "GBx", "gbx"), ("GBP", 100)),
    **dict.fromkeys(("ZAc", "ZAC", "ZAr", "ZAX"), ("ZAR", 100)),
    **dict.fromkeys(("ILA", "ILa", "ILs", "ILX"), ("ILS", 100)),
    **dict.fromkeys(("USc", "USd", "USX"), ("USD", 100)),
    **dict.fromkeys(("EUc", "EUr"), ("EUR", 100)),
    **dict.fromkeys(("KWf", "KWF", "KWd"), ("KWD", 1000)),
    "BWp": ("BWP", 100),
}


def major(code: str) -> tuple[str, int]:
    """The ISO 4217 code, and how many units of `code` make one of it: GBp gives GBP and 100."""
    code = code.strip()
    return _MINOR.get(code, (code.upper(), 1))


@dataclass(frozen=True)
class Rates:
    days: np.ndarray
    per_base: dict[str, np.ndarray]  # units of each currency per unit of one base; NaN without a quote

    def between(self, source: str, target: str, days: np.ndarray, stale_days: int) -> np.ndarray:
        """Units of `target` for one of `source` on each day; NaN where either rate is missing or stale."""
        (source, source_parts), (target, target_parts) = major(source), major(target)
        scale = np.full(len(days), target_parts / source_parts)
        if source == target:
            return scale
        return scale * self._on(target, days, stale_days) / self._on(source, days, stale_days)

    def _on(self, code: str, days: np.ndarray, stale_days: int) -> np.ndarray:
        if code not in self._quotes:
            return np.full(len(days), np.nan)
        quoted, rates = self._quotes[code]
        latest = np.searchsorted(quoted, days, side="right") - 1
        return np.where((latest >= 0) & (np.busday_count(quoted[latest], days) <= stale_days), rates[latest], np.nan)

    @cached_property
    def _quotes(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The days on which each currency has a rate, and those rates."""
        return {code: (self.days[x > 0], x[x > 0]) for code, x in self.per_base.items() if (x > 0).any()}
