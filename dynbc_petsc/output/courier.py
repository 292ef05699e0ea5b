"""Carries rows between the ranks and an HDF5 file: by parallel HDF5, or through the first rank in bounded pieces.

No collective HDF5 call ever needs new space in the file, and an error in a rank's own reads or writes is raised only
when all ranks have finished theirs. That is why a full disk cannot leave a rank waiting.
"""

from __future__ import annotations

import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..parallel.errors import DynbcError, InputError, collective, on_first_rank
from .disk import sync, writing
from .hdf5 import opened, reading
from .spread import Extent, even_share
from .store import Store, write_rows

if TYPE_CHECKING:
    from mpi4py import MPI

PIECE_BYTES = 8 * 2**20
MPI_IO_BYTES = 64 * 2**20  # for its plug-ins and buffers
ROUTES = ("auto", "parallel", "serial")

Blocks = dict[str, tuple[int, np.ndarray]]  # for each dataset, where this rank's rows start, and the rows


def _pieces(rows: range, row_bytes: int) -> Iterator[range]:
    length = max(1, PIECE_BYTES // max(1, row_bytes))
    return (rows[first : first + length] for first in range(0, len(rows), length))


def _cut(blocks: Blocks) -> Iterator[tuple[str, int, np.ndarray]]:
    for name, (start, rows) in blocks.items():
        for piece in _pieces(range(len(rows)), rows[:1].nbytes):
            yield name, start + piece.start, rows[piece.start : piece.stop]


def _has_parallel_hdf5() -> bool:
    import h5py

    return bool(h5py.get_config().mpi)


def _chosen_route(ranks: int) -> str:
    route = os.environ.get("DYNBC_HDF5", "").lower() or "auto"
    if route not in ROUTES:
        raise InputError(f"DYNBC_HDF5 is {route!r}; it must be one of {', '.join(ROUTES)}")
    if route == "parallel" and ranks > 1 and not _has_parallel_hdf5():
        raise InputError("DYNBC_HDF5 is 'parallel', but this h5py was built without MPI")
    return route


@contextmanager
def _patiently() -> Iterator[Callable[..., Any]]:
    """Gives a way to call functions that holds back the first error to the end, as other ranks wait for messages."""
    failures: list[Exception] = []

    def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return None if failures else function(*arguments)
        except Exception as error:
            failures.append(error)

    yield attempt
    if failures:
        raise failures[0]


class Courier:
    """All methods are collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._route = on_first_rank(comm, lambda: _chosen_route(comm.size))
        self.comm = cast("MPI.Intracomm", comm.Dup())  # keeps our messages apart from the caller's

    def close(self) -> None:
        self.comm.Free()

    def write(self, path: Path, store: Store | None, blocks: Blocks, nbytes: int, *, durable: bool = False) -> None:
        """Fill in datasets for which the first rank, which owns `store`, has made room. It must commit afterwards.

        `nbytes` counts the blocks of all ranks. With `durable`, what other ranks write is on the disk on return.
        """
        if self._goes_parallel(nbytes):
            self._write_parallel(path, store, blocks, durable)
        elif nbytes <= PIECE_BYTES and self.comm.size > 1:
            self._write_gathered(path, store, blocks)
        else:
            self._write_in_turn(path, store, blocks)

    def read(self, path: Path, extents: dict[str, Extent]) -> dict[str, np.ndarray]:
        """This rank's even share of the rows of each dataset. Raises Damaged if the file is to blame."""
        shares = {name: even_share(extent.rows, self.comm.rank, self.comm.size) for name, extent in extents.items()}
        with collective(self.comm):
            arrays = {name: np.empty((len(shares[name]), *e.shape[1:]), e.dtype) for name, e in extents.items()}
        if self._goes_parallel(sum(extent.nbytes for extent in extents.values())):
            # MPI-IO's errors do not show whether the file is to blame, so the first rank then tries alone.
            with suppress(DynbcError):
                with self._open_together(path, "r") as file, collective(self.comm):
                    for name, start, rows in _cut({name: (shares[name].start, arrays[name]) for name in extents}):
                        rows[...] = file[name][start : start + len(rows)]
                return arrays
        self._read_in_turn(path, extents, arrays)
        return arrays

    def _goes_parallel(self, nbytes: int) -> bool:
        if self.comm.size == 1 or self._route != "auto":
            return self.comm.size > 1 and self._route == "parallel"
        # For what fits in one piece, opening the file on all ranks takes longer than sending the data.
        return nbytes > PIECE_BYTES and self._parallel_is_available

    @cached_property
    def _parallel_is_available(self) -> bool:
        return on_first_rank(self.comm, _has_parallel_hdf5)

    @contextmanager
    def _open_together(self, path: Path, mode: str) -> Iterator[Any]:
        with collective(self.comm):
            import h5py

            # A rank that lacks memory or cannot see the file must say so before the others enter HDF5.
            mmap.mmap(-1, MPI_IO_BYTES, flags=mmap.MAP_PRIVATE).close()
            if not os.access(path, os.R_OK if mode == "r" else os.R_OK | os.W_OK):
                raise InputError(
                    f"rank {self.comm.rank} cannot open {path}; use a directory that all nodes share, "
                    "or set DYNBC_HDF5=serial"
                )
        # On one node, Open MPI guards a file pointer that HDF5 never uses by a semaphore, named after the file without
        # its folder. A kill can leave that locked, and then every later run on the node would wait for good.
        os.environ.setdefault("OMPI_MCA_sharedfp", "^sm")
        with collective(self.comm):
            file = h5py.File(path, mode, driver="mpio", comm=self.comm, rdcc_nbytes=0)
        try:
            yield file
        finally:
            with collective(self.comm):
                file.close()

    def _write_parallel(self, path: Path, store: Store | None, blocks: Blocks, durable: bool) -> None:
        with collective(self.comm), writing(path):
            if store:
                store.commit()
                store.disk.publish()
        with self._open_together(path, "r+") as file, collective(self.comm), writing(path):
            datasets = {name: file[name] for name in sorted(blocks)}
            for name, start, rows in _cut(blocks):
                write_rows(datasets[name].id, start, rows)
        if durable:
            with collective(self.comm), writing(path):
                sync(path)

    def _write_gathered(self, path: Path, store: Store | None, blocks: Blocks) -> None:
        shares: Any = self.comm.gather(blocks)
        with collective(self.comm), writing(path):
            if store:
                for name, (start, _) in blocks.items():
                    if filled := [share[name][1] for share in shares if len(share[name][1])]:
                        store.write(name, start, np.concatenate(filled))

    def _write_in_turn(self, path: Path, store: Store | None, blocks: Blocks) -> None:
        with collective(self.comm), writing(path), _patiently() as attempt:
            if store:
                for piece in _cut(blocks):
                    attempt(store.write, *piece)
                for rank in range(1, self.comm.size):
                    self.comm.send("your turn", rank)
                    while piece := self.comm.recv(source=rank):
                        attempt(store.write, *piece)
            else:
                self.comm.recv(source=0)
                for piece in _cut(blocks):
                    self.comm.ssend(piece, 0)
                self.comm.send(None, 0)

    def _read_in_turn(self, path: Path, extents: dict[str, Extent], arrays: dict[str, np.ndarray]) -> None:
        comm = self.comm
        with collective(comm), reading(path), ExitStack() as stack, _patiently() as attempt:
            if comm.rank == 0:
                file = attempt(lambda: stack.enter_context(opened(path)))
            for name, extent in extents.items():
                for rank in range(comm.size) if comm.rank == 0 else [comm.rank]:
                    share = even_share(extent.rows, rank, comm.size)
                    for piece in _pieces(share, extent.row_bytes):
                        if comm.rank == 0:
                            rows = attempt(lambda key, part: file[key][part.start : part.stop], name, piece)
                        else:
                            rows = comm.recv(source=0)
                        if rank != comm.rank:
                            comm.ssend(rows, rank)
                        elif rows is not None:
                            within = slice(piece.start - share.start, piece.stop - share.start)
                            attempt(np.copyto, arrays[name][within], rows)
