"""Refuse an update that rests on a cut file or that loses what was published, and say which file is suspect."""

from collections.abc import Sequence
from dataclasses import dataclass

from sysrisk_dask.delivery import NO_VALUE, DataFile
from sysrisk_dask.engine.coverage import Coverage, Loss, Span, day_of
from sysrisk_dask.errors import InputError, listing

_DAILY = ("returns", "market caps", "exchange rates")


@dataclass(frozen=True)
class Update:
    """A store, and the input that is to update it."""

    url: str
    source: str  # as messages name it
    files: Sequence[DataFile]
    is_meant: bool  # whether the user has said that losses are

    def refuse(self, reason: str, lost: Sequence[Loss] = (), suspects: Sequence[str] = ()) -> None:
        if self.is_meant:
            return
        lines = []
        for quantity in dict.fromkeys(loss.quantity for loss in lost):
            own = [loss for loss in lost if loss.quantity == quantity]
            lines.append(f"The input has lost {quantity} of {listing(loss.in_words() for loss in own)}.")
        lines.append(f"Suspect: {listing(suspects or self._files_of(lost) or [self.source])}.")
        details = "".join(f"\n  {line}" for line in lines)
        raise InputError(
            f"{self.url} is left as it is, since {reason}.{details}\n"
            "Fetch the input again. If the loss is meant, run once with --accept-losses"
        )

    def _files_of(self, lost: Sequence[Loss]) -> list[str]:
        """Those that hold the series, or else those that should."""
        suspects: dict[str, None] = {}
        for quantity in dict.fromkeys(loss.quantity for loss in lost):
            series = {loss.series for loss in lost if loss.quantity == quantity}
            files = [file for file in self.files if file.quantity == quantity]
            holding = [file for file in files if not series.isdisjoint(file.last_days)]
            suspects |= dict.fromkeys(file.where for file in holding or files)
        return list(suspects)

    def refuse_cut_files(self, stored: Coverage, firms: Sequence[str], replace: bool) -> None:
        """`stored` is what the store rests on, and `firms` are its firms in their order."""
        last_days: dict[tuple[str, str], int] = {}  # a series may go on in another file
        for file in self.files:
            for series, day in file.last_days.items():
                last_days[file.quantity, series] = max(day, last_days.get((file.quantity, series), NO_VALUE))
        ends = [_Ends.of(file, stored.get(file.quantity, {}), last_days) for file in self.files]
        goes_on = any(own.file.quantity in _DAILY and own.delivered >= own.stored > NO_VALUE for own in ends)
        for own in ends:
            file = own.file
            lacking = own.early or _lost_last_firm(file, stored.get(file.quantity, {}), firms, last_days)
            if file.lacks_line_break and lacking:
                sign = f"it ends without a line break, and lacks the latest {file.quantity} of {listing(lacking)}"
            elif goes_on and not replace and own.ends_early:
                sign = f"it ends on {day_of(own.delivered)}, though the store goes on to {day_of(own.stored)}"
            else:
                continue
            self.refuse(f"{file.where} was cut short: {sign}", suspects=[file.where])


@dataclass(frozen=True)
class _Ends:
    """Where a file's series end, now and in the store."""

    file: DataFile
    delivered: int
    stored: int
    early: list[str]  # the series that end earlier than in the store

    @classmethod
    def of(cls, file: DataFile, stored: dict[str, Span], last_days: dict[tuple[str, str], int]) -> "_Ends":
        now = {series: last_days[file.quantity, series] for series in file.last_days}
        before = {series: stored[series].last for series in now if series in stored}
        if file.quantity == "exchange rates" and stored:  # a file names pairs, and a store currencies
            before = dict.fromkeys(now, max(span.last for span in stored.values()))
            now = dict.fromkeys(now, max(day for (kind, _), day in last_days.items() if kind == file.quantity))
        early = [series for series, day in before.items() if now[series] < day and day >= file.first_day]
        return cls(file, max(now.values()), max(before.values(), default=NO_VALUE), early)

    @property
    def ends_early(self) -> bool:
        """One firm's file does not count: it may have been corrected, and one firm must not stop a run."""
        has_several = len(self.file.last_days) > 1 or self.file.quantity == "exchange rates"
        return self.file.quantity in _DAILY and has_several and NO_VALUE < self.delivered < self.stored


def _lost_last_firm(
    file: DataFile, stored: dict[str, Span], firms: Sequence[str], last_days: dict[tuple[str, str], int]
) -> list[str]:
    """A long file that is cut between two firms looks whole, but for the firms that came last."""
    if not file.is_long:
        return []
    recent = [firm for firm in firms if firm in stored and stored[firm].last >= file.first_day]
    return recent[-1:] if recent and (file.quantity, recent[-1]) not in last_days else []
