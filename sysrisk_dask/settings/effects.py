"""What each setting affects, and so what a store records of it.

A setting that declares nothing is taken to affect the fits. So a new one is recorded, and a change of it is noticed,
without anyone having to think of it.
"""

import inspect
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from pydantic import BaseModel


class Affects(Enum):
    """Given in a field's `Annotated`, or as `affects` for all the fields that a class declares."""

    FITS = auto()
    FIGURES = auto()  # but no fit, so that a change is cheap
    INPUT = auto()  # whose content a store records, and not its path or how it was read
    NOTHING = auto()  # that is stored for a given firm and date


def effect_of(model: type[BaseModel], name: str) -> Affects:
    for note in model.model_fields[name].metadata:
        if isinstance(note, Affects):
            return note
    owner = next(own for own in model.__mro__ if name in inspect.get_annotations(own))
    return vars(owner).get("affects", Affects.FITS)


@dataclass(frozen=True)
class Recorded:
    """The settings that a store's figures depend on, as JSON can hold them."""

    values: dict[str, Any]
    defaults: dict[str, Any]  # a setting that a later release adds has a default that keeps the old figures
    of_fits: frozenset[str]

    @classmethod
    def of(
        cls, settings: BaseModel, model: type[BaseModel], unused: Collection[str] = (), no_refit: Collection[str] = ()
    ) -> "Recorded":
        """The fields of `model`. A measure names those that it does not use, and those that its own fits do not."""
        effects = {name: effect_of(model, name) for name in model.model_fields if name not in unused}
        names = {name for name, effect in effects.items() if effect in (Affects.FITS, Affects.FIGURES)}
        of_fits = frozenset(name for name in names if effects[name] is Affects.FITS and name not in no_refit)
        values = settings.model_dump(mode="json", include=names)
        return cls(values, model().model_dump(mode="json", include=names), of_fits)

    def adding(self, values: dict[str, Any], effect: Affects) -> "Recorded":
        """With values that follow from the settings or the release."""
        of_fits = self.of_fits.union(values if effect is Affects.FITS else ())
        return Recorded(self.values | values, self.defaults, of_fits)

    def __or__(self, other: "Recorded") -> "Recorded":
        return Recorded(self.values | other.values, self.defaults | other.defaults, self.of_fits | other.of_fits)
