"""The folder beside an output in which it is made, and from which an interrupted job resumes.

An HDF5 file that is killed while open may be lost whole. So each finished piece is a file of its
own, which appears by a rename and carries checksums, and a resumed job assembles its draft anew. Only a Zarr
store that workers write themselves is kept, as its chunks are such files already.
"""

import ctypes
import json
import os
import re
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import locket
import numpy as np

from xvariography.errors import XVariographyError

_VERSION = 1
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # from Linux's headers
_OWN_NAME = re.compile(r"lock|job\.json|draft(\.aux\.xml)?|replaced|\d+\.piece|[\w.]+\.tmp|\w+\.mark")
# What a GIS keeps beside a file, and trusts over it: statistics, a reference system, overviews and a mask.
_SIDE_FILES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.aux.xml", ".msk.ovr")


def writable(path: Path, store: bool = False) -> Path:
    """The real path of an output that is a file, or else a Zarr store, if that may be put there."""
    real = Path(os.path.realpath(path.expanduser()))
    if not real.parent.is_dir():
        raise XVariographyError(f"Cannot write {path}: there is no folder {real.parent}. Create it first.")
    if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
        raise XVariographyError(f"Cannot write {path}: permission denied. Choose another path.")
    if real.exists() and not (_is_store(real) if store else real.is_file()):
        raise XVariographyError(
            f"{path} exists and is not a {'Zarr store' if store else 'file'}, so it is not replaced. "
            "Choose another path."
        )
    return real


def _is_store(path: Path) -> bool:
    return path.is_dir() and (
        not any(path.iterdir()) or any((path / name).exists() for name in ("zarr.json", ".zgroup"))
    )


class Staging:
    """The folder ``<output>.partial``. Its `draft` becomes the output."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(output.name + ".partial")
        self.draft = self.folder / "draft"
        self.mark = self.folder / f"{uuid.uuid4().hex}.mark"  # by which workers know this run's folder

    def finished(self) -> set[int]:
        """The numbers of the saved pieces."""
        return {int(file.stem) for file in self.folder.glob("*.piece")}

    def save(self, number: int, blocks: Sequence[np.ndarray]) -> None:
        """Save a piece, wholly or not at all."""
        temporary = self.folder / "piece.tmp"
        with temporary.open("wb") as file:
            np.savez(file, *blocks)
        _move(temporary, self.folder / f"{number}.piece")

    def load(self, number: int, position: int) -> np.ndarray:
        """One block of a piece."""
        file = self.folder / f"{number}.piece"
        try:
            with file.open("rb") as stream, np.load(stream) as blocks:
                return blocks[f"arr_{position}"]
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
            file.unlink()
            raise XVariographyError(f"The saved piece {file} was damaged. Run again to redo it.") from None

    def begin(self, identity: str, resume: bool, keeps_draft: bool) -> None:
        """Take over the folder, with the pieces of the same job."""
        record = {"version": _VERSION, "identity": identity}
        job = self.folder / "job.json"
        if not resume or (keeps_draft and not self.draft.exists() and _read_record(job) == record):
            self.remove("*.piece")
        if self.finished() and _read_record(job) != record:
            raise XVariographyError(
                f"{self.folder} holds an unfinished run with other inputs, settings or software. Repeat that "
                "run to resume it, or discard it with resume=False (--restart)."
            )
        self.remove("*.mark")
        if not (keeps_draft and self.finished()):
            self.remove("draft*")
        self.mark.touch()
        (self.folder / "job.tmp").write_text(json.dumps(record))
        _move(self.folder / "job.tmp", job)

    def remove(self, pattern: str) -> None:
        """Delete some of the folder's files."""
        for file in self.folder.glob(pattern):
            _remove(file)

    def publish(self) -> None:
        """Put the draft in the output's place, and its side files in place of the output's."""
        self.remove("*.mark")
        flush(self.draft)
        if self.output.exists():
            shutil.copymode(self.output, self.draft)
        for suffix in _SIDE_FILES:
            own, beside = Path(f"{self.draft}{suffix}"), Path(f"{self.output}{suffix}")
            if own.exists():
                _move(own, beside)
            elif beside.is_file():
                beside.unlink()
        if not self.output.is_dir():
            self.draft.replace(self.output)
            return
        replaced = self.folder / "replaced"  # A rename cannot replace a folder.
        _remove(replaced)
        self.draft.rename(replaced)
        if not _exchange(replaced, self.output):
            replaced.rename(self.draft)
            self.output.rename(replaced)
            self.draft.rename(self.output)

    def restore(self) -> None:
        """Bring back a store that was moved aside for a draft that never took its place."""
        if (self.folder / "replaced").exists() and not self.output.exists():
            (self.folder / "replaced").rename(self.output)


@contextmanager
def staged(output: Path, identity: str, resume: bool, keeps_draft: bool = False) -> Iterator[Staging]:
    """A stage whose draft is published on success. After a failure only finished pieces remain.

    With `keeps_draft`, the pieces are no more than a record of what the draft holds, so it remains too.
    """
    stage = Staging(output)
    _make_folder(stage.folder)
    with _locked(stage.folder):
        refused = True
        try:
            stage.restore()
            stage.begin(identity, resume, keeps_draft)
            refused = False
            yield stage
            stage.publish()
        except BaseException:
            with suppress(OSError):
                stage.restore()
                stage.remove("*.mark")
                if not stage.finished():
                    _remove(stage.folder)
                elif not (keeps_draft or refused):
                    _remove(stage.draft)
            raise
        stage.remove("*.piece")  # first, so that none outlives the record of its job
    shutil.rmtree(stage.folder, ignore_errors=True)


def _make_folder(folder: Path) -> None:
    if folder.exists() and not (
        folder.is_dir() and all(_OWN_NAME.fullmatch(e.name) or e.name[0] == "." for e in folder.iterdir())
    ):
        raise XVariographyError(f"{folder} is in the way: that name is needed for unfinished work. Move it.")
    folder.mkdir(exist_ok=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """A lock that ends with the process, however that ends."""
    lock = locket.lock_file(str(folder / "lock"), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise XVariographyError(
            f"Another run is at work in {folder}. Wait for it, or choose another output."
        ) from None
    except OSError:  # some cluster file systems have no locks
        lock = None
    try:
        yield
    finally:
        if lock is not None:
            lock.release()


def _read_record(job: Path) -> object:
    try:
        return json.loads(job.read_text())
    except (FileNotFoundError, ValueError):
        return None


def flush(path: Path) -> None:
    """Wait until a file, or all in a folder, is on the disk."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def _move(source: Path, destination: Path) -> None:
    """Rename once the content is on the disk, so that a power cut leaves no empty file under the name."""
    flush(source)
    source.replace(destination)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system can: Linux does on most file systems."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return rename(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
