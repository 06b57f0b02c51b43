"""The folder that holds one run's Stan files."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InputError


class RunFolder:
    """A folder that no other run writes to. A temporary one is removed when nothing refers to it any more."""

    def __init__(self, output_dir: str | os.PathLike[str] | None = None) -> None:
        self.temporary = output_dir is None
        if output_dir is None:
            self.path = Path(tempfile.mkdtemp(prefix="stancp-"))
            self._removal = weakref.finalize(self, _remove, self.path, os.getpid())
            return
        try:
            self.path = _claim(Path(output_dir).expanduser().absolute())
        except OSError as error:
            raise InputError(f"Cannot write to output_dir {str(output_dir)!r} ({error}). Choose another.") from None

    @classmethod
    def holding(cls, files: Iterable[tuple[str, bytes]]) -> "RunFolder":
        folder = cls()
        folder.fill(files)
        return folder

    def fill(self, files: Iterable[tuple[str, bytes]]) -> None:
        for name, content in files:
            (self.path / name).write_bytes(content)

    def keep(self) -> None:
        """Let even a temporary folder last."""
        if self.temporary:
            self._removal.detach()

    def paths(self) -> list[Path]:
        patterns = ("model.stan", "data.json", "metric.json", "inits_*.json", "chain_*.csv", "chain_*.json")
        return [path for pattern in patterns for path in sorted(self.path.glob(pattern))]

    def contents(self) -> Iterator[tuple[str, bytes]]:
        """Each file's name and bytes, read only when its turn comes."""
        return ((path.name, path.read_bytes()) for path in self.paths())


def _claim(folder: Path) -> Path:
    """The folder itself if it is empty and this run gets there first, or else a new one inside it."""
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.iterdir()):
        try:
            (folder / "model.stan").touch(exist_ok=False)
            return folder
        except FileExistsError:
            pass
    number = 2
    while True:
        try:
            (folder / f"run-{number}").mkdir()
            return folder / f"run-{number}"
        except FileExistsError:
            number += 1


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not remove its parent's files
        shutil.rmtree(path, ignore_errors=True)
