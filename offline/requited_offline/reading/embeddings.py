"""Reads factors that were fitted elsewhere."""

import math
import zipfile
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import polars as pl
from numpy.lib import format as npy
from numpy.typing import NDArray

from requited.data.ids import SPACES
from requited.errors import InputError, listed
from requited.numerics.arrays import Floats
from requited.snapshot import Snapshot
from requited.store import Store
from requited_offline.inputs import Embeddings
from requited_offline.reading.files import TableInput, limits
from requited_offline.reading.findings import Findings
from requited_offline.reading.log import log_for_given_users
from requited_offline.reading.options import DEFAULTS, ReadOptions
from requited_offline.reading.values import check_id_list

_FACTORS = ("phi1", "phi2", "psi1", "psi2")
_IDS = ("ids_a", "ids_b")
_MUST_AGREE = (("phi1", "phi2", 0), ("psi1", "psi2", 0), ("phi1", "psi1", 1), ("phi2", "psi2", 1))


def read_embeddings(
    path: Path,
    users: TableInput | None = None,
    options: ReadOptions = DEFAULTS,
    store: Store | None = None,
    current: Snapshot | None = None,
) -> Embeddings:
    """From an .npz file of phi1, phi2, psi1 and psi2, and optionally ids. Users keep the file's order."""
    findings = Findings()
    arrays = _load(path, _FACTORS[::2] if options.one_pool else _FACTORS, findings)
    if options.one_pool:
        arrays = _as_one_pool(path, arrays)
    factors = {name: _checked_factors(f"{path}: {name}", arrays[name]) for name in _FACTORS}
    for one, other, axis in _MUST_AGREE:
        if factors[one].shape[axis] != factors[other].shape[axis]:
            raise InputError(
                f"{path}: {one} has shape {factors[one].shape} and {other} has {factors[other].shape}; "
                f"they need the same number of {('rows', 'columns')[axis]}"
            )
    phi1, phi2, psi1, psi2 = factors.values()
    ids = _ids(path, arrays, "a", len(phi1)), _ids(path, arrays, "b", len(psi1))
    log, (keep_a, keep_b) = log_for_given_users(ids, users, options, store, current, findings)
    return Embeddings(log, phi1[keep_a], phi2[keep_a], psi1[keep_b], psi2[keep_b])


def _as_one_pool(path: Path, arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Fills in phi2 and psi2: in one pool, `phi1 @ psi1.T` holds both directions."""
    ids = arrays.get("ids_a", np.char.add("a", np.arange(len(np.atleast_1d(arrays["phi1"]))).astype(str)))
    implied = {"phi2": arrays["psi1"], "psi2": arrays["phi1"], "ids_a": ids, "ids_b": ids}
    for name, array in implied.items():
        if not np.array_equal(arrays.get(name, array), array):
            raise InputError(
                f"{path}: with --one-pool, give phi1, psi1 and ids_a alone; {name} contradicts them"
            )
    return arrays | implied


def _load(path: Path, required: tuple[str, ...], findings: Findings) -> dict[str, NDArray[Any]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with zipfile.ZipFile(path) as archive:
            limits.unpacked_size(path, path, archive)
            members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
            if missing := [name for name in required if name not in members]:
                raise InputError(f"{path}: missing array {listed(missing)}; it holds {listed(members)}")
            if others := [name for name in members if name not in _FACTORS + _IDS]:
                findings.warn(f"{path}: arrays that are not read: {listed(others)}")
            wanted = [name for name in members if name not in others]
            return {name: _read_array(f"{path}: {name}", archive, members[name]) for name in wanted}
    except InputError:
        raise
    except (*limits.ARCHIVE_ERRORS, ValueError, TokenError) as error:
        raise InputError(f"{path}: is not a whole .npz file, as numpy.savez writes ({error})") from None


def _read_array(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
        if kind.hasobject:
            raise InputError(
                f"{name} holds pickled objects, which are never loaded; save ids with .astype(str)"
            )
        # NumPy sets aside what the header claims before it reads a byte.
        if math.prod(shape) * max(kind.itemsize, 1) > member.file_size:
            raise InputError(f"{name} claims the shape {shape}, which is more than the file holds")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _checked_factors(name: str, array: NDArray[Any]) -> Floats:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"{name} must have a row for each user and a column for each factor, not shape {array.shape}"
        )
    is_single = array.dtype.kind == "f" and array.itemsize <= 4
    factors: Floats = np.ascontiguousarray(array, np.float32 if is_single else np.float64)
    if not (finite := np.isfinite(factors)).all():
        row, column = np.unravel_index(finite.argmin(), finite.shape)
        raise InputError(f"{name}[{row}, {column}] is {factors[row, column]}; every value must be finite")
    return factors


def _ids(path: Path, arrays: dict[str, NDArray[Any]], side: str, count: int) -> pl.Series:
    array, name = arrays.get(f"ids_{side}"), f"{path}: ids_{side}"
    if array is None:
        return side + pl.int_range(count, eager=True).cast(pl.String)
    if array.shape != (count,):
        raise InputError(f"{name} has shape {array.shape}, and side {side} has {count:,} users")
    if array.dtype.kind not in "USiu":
        raise InputError(f"{name} must hold text or integers, not {array.dtype}")
    try:
        texts = np.strings.decode(array, "utf-8") if array.dtype.kind == "S" else array.astype(str)
        ids = pl.Series(texts.tolist(), dtype=pl.String, strict=True).str.strip_chars(SPACES)
    except (UnicodeError, TypeError):
        raise InputError(f"{name} is not valid UTF-8 text") from None
    check_id_list(ids, lambda at: f"{name}[{at}]")
    return ids
