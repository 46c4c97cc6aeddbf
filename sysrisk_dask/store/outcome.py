"""How the last run on a store ended. It is kept in the store, since a pod's log goes with the pod."""

import json
from dataclasses import asdict, dataclass

from sysrisk_dask.store.draft import claim
from sysrisk_dask.store.folder import Folder

OUTCOME = "_run/outcome.json"


@dataclass(frozen=True)
class Outcome:
    state: str  # running, succeeded, failed or stopped
    reason: str
    host: str
    started: str
    updated: str
    log: list[str]  # its last lines

    def save(self, folder: Folder) -> None:
        """A first run may fail before it has made the store. Any other place than a results store is left alone."""
        claim(folder, "results")
        folder.put({OUTCOME: json.dumps(asdict(self)).encode()})

    @classmethod
    def of(cls, folder: Folder) -> "Outcome | None":
        try:
            return cls(**json.loads(folder.get(OUTCOME) or b""))
        except (ValueError, TypeError):
            return None
