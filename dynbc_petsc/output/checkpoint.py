"""Checkpoints: a Snapshot in one HDF5 file that does not depend on the partition.

/            attributes: format (the version), manifest_sha256
/manifest    JSON as bytes: the snapshot's meta, the run's progress, each array's shape, type and checksum
/arrays/…    the whole arrays
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..parallel.errors import InputError, collective, on_first_rank
from ..problem.report import Snapshot
from .checksum import MODULUS, checksum
from .courier import Courier
from .disk import damaged_of, draft_of, sync, writing
from .hdf5 import Damaged, opened, reading
from .record import plain
from .spread import Extent, even_share, survey
from .store import Store

if TYPE_CHECKING:
    from mpi4py import MPI

FORMAT = 2
"""Formats 1 and 2 differ only in the snapshot's arrays and meta, so its reader is told the file's format."""
NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"


@dataclass(frozen=True)
class Progress:
    """How far the other files had come: the report's index, the history's rows, and each series' frames."""

    index: int
    rows: int
    frames: dict[str, int]


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    snapshot: Snapshot
    progress: Progress


def save(directory: Path, courier: Courier, snapshot: Snapshot, progress: Progress) -> None:
    """Make `snapshot` the newest checkpoint, and the newest so far the previous one. Collective."""
    comm, path = courier.comm, directory / NEWEST
    draft = draft_of(path)
    extents, starts = survey(comm, snapshot.arrays)
    arrays = {name: snapshot.arrays[name].astype(extent.dtype, copy=False) for name, extent in extents.items()}
    sums = _checksums(comm, arrays, starts)
    store = None
    try:
        with collective(comm), writing(path):
            if comm.rank == 0:
                store = Store(draft, create=True, checksummed=True)
                _lay_out(store, snapshot.meta, progress, extents, sums)
        blocks = {f"arrays/{name}": (starts[name], rows) for name, rows in arrays.items()}
        courier.write(draft, store, blocks, sum(extent.nbytes for extent in extents.values()), durable=True)
        with collective(comm), writing(path):
            if store:
                store.commit()
                store.disk.seal()
                if path.exists():
                    path.replace(directory / PREVIOUS)
                draft.replace(path)
                sync(directory)
    finally:
        if store:
            store.close()
            with suppress(OSError):
                draft.unlink()


def load_newest(directory: Path, courier: Courier, note: Callable[[str], None]) -> Checkpoint | None:
    """The newest checkpoint that is whole, with its rows cut evenly. Collective; changes no file."""
    candidates = [directory / NEWEST, directory / PREVIOUS]
    present = on_first_rank(courier.comm, lambda: [path for path in candidates if path.name in os.listdir(directory)])
    for path in present:
        try:
            return load(path, courier)
        except Damaged as error:
            remedy = "no whole checkpoint is left" if path == present[-1] else "going back to the one before"
            note(f"warning: the checkpoint {path} is damaged ({error}); {remedy}")
    return None


def load(path: Path, courier: Courier) -> Checkpoint:
    """Raises Damaged for a wrong structure or checksum. After other errors the file must stay. Collective."""
    comm = courier.comm
    manifest = on_first_rank(comm, lambda: _read_manifest(path))
    entries = manifest["arrays"]
    extents = {name: Extent(tuple(entry["shape"]), np.dtype(entry["dtype"])) for name, entry in entries.items()}
    datasets = courier.read(path, {f"arrays/{name}": extent for name, extent in extents.items()})
    arrays = {name: datasets[f"arrays/{name}"] for name in extents}
    starts = {name: even_share(extent.rows, comm.rank, comm.size).start for name, extent in extents.items()}
    for name, found in _checksums(comm, arrays, starts).items():
        if found != entries[name]["checksum"]:
            raise Damaged(f"wrong checksum of {name}")
    return Checkpoint(path, Snapshot(manifest["meta"], arrays), Progress(**manifest["progress"]))


def discard_newer(checkpoint: Checkpoint) -> None:
    """Put a damaged newest checkpoint aside, or the next save would keep it in place of the whole one."""
    newest = checkpoint.path.with_name(NEWEST)
    if checkpoint.path != newest and newest.exists():
        newest.replace(damaged_of(newest))


def discard_all(directory: Path) -> None:
    for name in PREVIOUS, NEWEST:
        (directory / name).unlink(missing_ok=True)
    sync(directory)


def _checksums(comm: MPI.Intracomm, arrays: dict[str, np.ndarray], starts: dict[str, int]) -> dict[str, str]:
    shares = np.array([checksum(rows, starts[name]) for name, rows in arrays.items()], dtype=object)
    return {name: f"{total % MODULUS:016x}" for name, total in zip(arrays, comm.allreduce(shares), strict=True)}


def _lay_out(
    store: Store, meta: dict[str, Any], progress: Progress, extents: dict[str, Extent], sums: dict[str, str]
) -> None:
    entries = {name: {"shape": e.shape, "dtype": e.dtype.str, "checksum": sums[name]} for name, e in extents.items()}
    manifest = json.dumps({"meta": meta, "progress": asdict(progress), "arrays": entries}, default=plain).encode()
    store.file.attrs["format"] = FORMAT
    store.file.attrs["manifest_sha256"] = np.bytes_(hashlib.sha256(manifest).hexdigest())
    store.create("manifest", (len(manifest),), np.dtype(np.uint8))
    store.write("manifest", 0, np.frombuffer(manifest, dtype=np.uint8))
    for name, extent in extents.items():
        store.create(f"arrays/{name}", extent.shape, extent.dtype)


def _read_manifest(path: Path) -> dict[str, Any]:
    with reading(path), opened(path) as file:
        if (version := int(file.attrs["format"])) > FORMAT:
            raise InputError(
                f"the checkpoint {path} has format {version}, and this release reads up to format "
                f"{FORMAT}; restart with the release that wrote it"
            )
        manifest, expected = file["manifest"][:].tobytes(), bytes(file.attrs["manifest_sha256"])
    if hashlib.sha256(manifest).hexdigest().encode() != expected:
        raise Damaged("wrong checksum of the manifest")
    content = json.loads(manifest)
    content["meta"]["format"] = version
    return content
