"""What was assumed, dropped or flagged in the data. Notes are printed, and kept in the stores."""

import logging
import re
from collections.abc import Iterable
from typing import Literal, TypedDict

log = logging.getLogger("sysrisk")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Note(TypedDict):
    kind: Literal["assumed", "dropped", "flagged"]
    check: str  # a short, stable name, such as "padding"
    message: str  # whole in itself: names the file or firms, the date, and the cure
    firms: list[str]  # all the firms concerned, where the message names only a few


def printable(text: str) -> str:
    """Control characters in a name could redraw the terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def warn_unused(names: Iterable[str], why: str = "") -> None:
    """For a keyword or flag that a release has accepted, and that therefore cannot be refused."""
    log.warning("This command makes no use of %s", " ".join([", ".join(names), why]).strip())


def announce(notes: Iterable[Note], most_per_check: int = 3) -> None:
    """Log a short summary. `inspect` shows every note."""
    seen: dict[str, int] = {}
    for note in notes:
        seen[note["check"]] = seen.get(note["check"], 0) + 1
        if seen[note["check"]] <= most_per_check:
            log.warning("%s: %s", note["kind"], note["message"])
    if hidden := sum(max(0, count - most_per_check) for count in seen.values()):
        log.warning("%d more notes of these kinds; `sysrisk inspect` on the store lists them all", hidden)
