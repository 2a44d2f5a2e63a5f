"""How far the last run came. The driver keeps this small file up to date, so that `status` reads nothing else."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.files import update_file

MOST_FAILURES = 200  # that are kept by name


@dataclass
class Count:
    """The blocks of one step."""

    stage: str
    store: str
    blocks: int
    done: int
    failed: int = 0


@dataclass
class Record:
    """What a run says of itself."""

    state: str = "not started"
    """Or "running", "complete", "incomplete", "failed", "stopped", or "interrupted" if the driver died."""
    started: str | None = None
    ended: str | None = None
    message: str | None = None
    """Why it did not complete."""
    settings: str | None = None
    """A digest of the project."""
    steps: dict[str, Count] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    """The lines of skipped.csv, counted by reason."""
    workers: str | None = None
    scheduler: str | None = None
    dashboard: str | None = None
    tunnel: str | None = None

    @classmethod
    def load(cls, output: Path) -> "Record":
        try:
            values = json.loads(_path(output).read_bytes())
            values["steps"] = {name: Count(**count) for name, count in values["steps"].items()}
            return cls(**values)
        except (FileNotFoundError, NotADirectoryError):
            return cls()
        except (ValueError, TypeError, KeyError):
            return cls("incomplete", message=f"{_path(output)} is damaged. The next run writes it anew.")

    def forget_cluster(self) -> None:
        """For a run that has ended."""
        self.workers = self.scheduler = self.dashboard = self.tunnel = None

    def save(self, output: Path) -> None:
        values = asdict(self) | {"failures": self.failures[:MOST_FAILURES]}
        update_file(_path(output), json.dumps(values).encode())


def _path(output: Path) -> Path:
    return output / STATE / "progress.json"
