"""Folders, archives and compression."""

import bz2
import errno
import gzip
import io
import json
import lzma
import random
import zipfile
from pathlib import Path
from urllib.parse import quote

import polars as pl
import pytest

from requited.errors import InputError
from requited_offline.reading import ReadOptions, read_log
from requited_offline.reading.files import limits
from requited_offline.reading.files.packing import zstd
from tests.offline.reading.logs import (
    CLEAN,
    HEADER,
    RATINGS,
    ROWS,
    as_csv,
    ratings,
    read,
    write,
    write_workbook,
)
from tests.offline.reading.tables import texts

FRAME = pl.DataFrame(ROWS, schema=HEADER, orient="row")
COMPRESSIONS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd.compress}
COMPANIONS = {
    "README": "Columns:\nactor, target, action\n",
    "manifest": json.dumps({"entries": [{"url": "0000_part_00"}]}),
    "manifest.json": json.dumps({"entries": [{"url": "0000_part_00"}]}),
    "notes": "Written every night, by the export.\nAsk the data team.\n",
}


def tree(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name, content)
    return folder


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def written(frame, form):
    content = io.BytesIO()
    getattr(frame, f"write_{form}")(content)
    return content.getvalue()


@pytest.mark.parametrize("seed", range(12))
def test_any_layout_of_partitions_formats_and_packing_gives_the_same_log(tmp_path, seed):
    rng, files = random.Random(seed), {"_SUCCESS": ""}
    keys = rng.sample(HEADER, rng.randrange(1, 4))
    for at, (values, part) in enumerate(FRAME.partition_by(keys, as_dict=True).items()):
        folders = "/".join(f"{key}={quote(value, safe='')}" for key, value in zip(keys, values, strict=True))
        form, pack = rng.choice(["csv", "ndjson", "parquet"]), rng.choice([bytes, *COMPRESSIONS.values()])
        part = part.drop(key for key in keys if rng.random() < 0.7).with_columns(note=pl.lit("x"))
        files[f"{folders}/{at:04}_part_00{rng.choice([f'.{form}', ''])}"] = pack(written(part, form))
    for given in (tree(tmp_path / "log", files), write(tmp_path / "log.zip", zipped(files))):
        log = read_log([given])
        assert (ratings(log), log.warnings) == (RATINGS, ())


def test_partition_keys_are_columns(tmp_path):
    files = {
        "active=false/city=S%C3%A3o Paulo%2FSP/0.csv": "id\nb2\n\nid\n",
        "active=true/_day=1/city=__HIVE_DEFAULT_PARTITION__/0.csv": "id\nb1\n",
    }
    assert texts(tree(tmp_path, files)) == (
        {
            "id": ["b2", "b1"],
            "active": ["false", "true"],
            "city": ["São Paulo/SP", None],
            "_day": [None, "1"],
        },
        [],
    )
    for named in (tmp_path / "active=false", tmp_path / next(iter(files))):
        assert texts(named)[0] == {"id": ["b2"], "active": ["false"], "city": ["São Paulo/SP"]}


def test_a_files_own_column_beats_the_key_which_fills_its_gaps(tmp_path):
    columns, (warning,) = texts(tree(tmp_path, {"side=a/0.csv": "id,Side\nx,b\ny,\n,\n"}))
    assert columns == {"id": ["x", "y"], "Side": ["b", "a"]}
    assert "differs from the folder's key" in warning


@pytest.mark.parametrize("companion", COMPANIONS)
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("20240131_000000_00001_abcde_1", written(FRAME, "parquet")),
        ("0000_part_00.gz", gzip.compress(CLEAN.encode())),
    ],
    ids=["athena", "redshift"],
)
def test_files_without_extensions_are_told_from_their_companions(tmp_path, name, content, companion):
    log = read_log([tree(tmp_path, {name: content, companion: COMPANIONS[companion]})])
    assert ratings(log) == RATINGS
    (warning,) = log.warnings
    assert companion in warning


def test_parts_without_header_or_extension(tmp_path):
    tree(tmp_path, {"000000_0": as_csv(ROWS, delimiter="\x01"), **COMPANIONS})
    options = ReadOptions(columns={role: at for at, role in enumerate(HEADER, 1)})
    assert ratings(read_log([tmp_path], options=options)) == RATINGS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_csv(ROWS), "missing column"),
        (written(FRAME, "parquet")[:-20], "damaged"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (b"ORC\x11\0\0", "ORC"),
    ],
    ids=["no header", "parquet", "gzip", "orc"],
)
def test_a_faulty_part_without_extension_is_not_passed_over(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"part_01.*{cause}"):
        read_log([tree(tmp_path, {"part_00": CLEAN, "part_01": content})])


def test_a_folder_of_companions_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="the folder has no CSV"):
        read_log([tree(tmp_path, COMPANIONS)])


def test_links_are_followed_and_loops_survived(tmp_path):
    parts = {"log/0.csv": ROWS[:1], "far/1.csv": ROWS[1:3], "2.csv": ROWS[3:]}
    tree(tmp_path, {name: as_csv([HEADER, *rows]) for name, rows in parts.items()})
    for link, target in (
        ("log/far", "far"),
        ("log/2.csv", "2.csv"),
        ("far/back", "log"),
        ("log/self", "log"),
    ):
        (tmp_path / link).symlink_to(tmp_path / target)
    log = read_log([tmp_path / "log"])
    assert (ratings(log), log.counts["rows"], log.warnings) == (RATINGS, len(ROWS), ())


@pytest.mark.parametrize("target", ["unmounted", "blocks"])
def test_a_broken_link_is_an_error(tmp_path, target):
    (tree(tmp_path, {"0.csv": CLEAN}) / "blocks").symlink_to(target)
    with pytest.raises(InputError, match=f"blocks: the link to {target} is broken"):
        read_log([tmp_path])


@pytest.mark.parametrize(("call", "closed"), [("iterdir", "blocks"), ("stat", "1.csv"), ("open", "1.csv")])
def test_what_may_not_be_read_is_an_error(tmp_path, monkeypatch, call, closed):
    """Modes do not stop root, so the refusal is put where the system would give it."""
    tree(tmp_path, {"0.csv": CLEAN, "blocks/1.csv": CLEAN})
    real = getattr(Path, call)

    def refusing(path, *arguments, **keywords):
        if path.name == closed:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(Path, call, refusing)
        with pytest.raises(InputError, match=rf"{closed}: cannot be read \(Permission denied\)"):
            read_log([tmp_path])


@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("_delta_log/0.json", "Delta"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
    ],
)
@pytest.mark.parametrize(
    "named", ["lake", "lake/table", "lake/table/data", "lake/table/data/0.csv", "link", "zip"]
)
def test_a_table_with_a_transaction_log_is_refused(tmp_path, mark, kind, named):
    files = {f"lake/table/{mark}": "{}", "lake/table/data/0.csv": CLEAN}
    tree(tmp_path, files | {"zip": zipped(files)})
    (tmp_path / "link").symlink_to(tmp_path / "lake/table/data/0.csv")
    with pytest.raises(InputError, match=f"{kind} table.*Export its current rows"):
        read_log([tmp_path / named])


@pytest.mark.parametrize("name", COMPRESSIONS)
def test_each_compression_is_read_to_its_last_stream_or_refused(tmp_path, name):
    first, second = (COMPRESSIONS[name](as_csv(rows).encode()) for rows in ([HEADER, *ROWS[:2]], ROWS[2:]))
    assert ratings(read(tmp_path, first + second)) == RATINGS
    for damaged in (first + second[:-5], first + b"?" + second[1:]):
        with pytest.raises(InputError, match=f"the {name} file is damaged"):
            read(tmp_path, damaged)


@pytest.mark.parametrize("name", [*COMPRESSIONS, "zip", "gzip in zip"])
def test_the_limit_on_expansion_holds_for_all(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 2**20)
    log = CLEAN.encode() + b"a,b,like,men\n" * 2**16  # under the limit alone
    if name in COMPRESSIONS:
        bomb = COMPRESSIONS[name](log * 4)
    else:
        bomb = zipped({f"{at}.csv": log if name == "zip" else gzip.compress(log) for at in range(3)})
    with pytest.raises(InputError, match="unpacks to more than the limit of 200 times"):
        read(tmp_path, bomb)


def test_a_zip_of_one_file_is_read_whatever_its_name(tmp_path):
    assert ratings(read(tmp_path, zipped({"../log.txt": CLEAN, "__MACOSX/._log.txt": b"\0"}))) == RATINGS


def test_a_zip_of_several_files_is_read_like_a_folder(tmp_path):
    book = write_workbook(tmp_path / "book.xlsx", log=[HEADER, *ROWS]).read_bytes()
    log = read(tmp_path, zipped({"10.xlsx": book, "2.csv": CLEAN + "Zoë,007,dislike,women\n", "a.txt": "Hi"}))
    assert (ratings(log), log.counts["rows"]) == (RATINGS, 11)
    assert "'a.txt'" in log.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"may.csv": CLEAN + "x,y,wink,men\n"}), "log.csv/may.csv, line 7"),
        (zipped({"may.csv": CLEAN}, zipfile.ZIP_STORED).replace(b"007", b"008"), "may.csv: .* is damaged"),
        (zipped({"may.csv": CLEAN}, zipfile.ZIP_BZIP2), "another method than deflate"),
        (zipped({"may.zip": zipped({"may.csv": CLEAN})}), "may.zip: .*unpack it first"),
        (zipped({}), "the archive has no CSV"),
    ],
    ids=["value", "checksum", "method", "nested", "empty"],
)
def test_a_fault_in_a_zip_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
