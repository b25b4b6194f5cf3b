import gzip
import zipfile

import polars as pl
import pytest
import xlsxwriter

from requited.errors import InputError
from requited_offline.reading import read_embeddings, read_log
from requited_offline.reading.files import limits
from requited_offline.reading.files.footer import Footer
from tests.offline.reading.logs import CLEAN, HEADER, read, write

TOO_PACKED = "unpacks to more than the limit of 200 times its size"


def test_a_gzip_bomb_is_refused_long_before_its_end(tmp_path):
    with pytest.raises(InputError, match=TOO_PACKED):
        read(tmp_path, gzip.compress(b"a,b,like,men\n" * 2**20) * 200)


@pytest.mark.parametrize(
    ("member", "reader"), [("xl/workbook.xml", lambda path: read_log([path])), ("phi1.npy", read_embeddings)]
)
def test_a_zip_bomb_is_refused(tmp_path, member, reader):
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(member, bytes(65 * 2**20))
    with pytest.raises(InputError, match=TOO_PACKED):
        reader(tmp_path / "bomb")


def test_a_tiny_workbook_with_one_far_cell_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write("XFD50000", "far")
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        read_log([tmp_path / "log.xlsx"])


@pytest.mark.parametrize(
    "column",
    [
        lambda: pl.repeat(True, 20_000_000),
        lambda: pl.lit("x" * 65 * 2**20),
        lambda: pl.repeat("x" * 2**17, 1000),
        lambda: pl.repeat("x" * 2**17, 1000).cast(pl.Categorical),
        lambda: pl.repeat("x" * 2**17, 1000).implode(),
    ],
    ids=["runs", "compression", "dictionary", "categories", "lists"],
)
def test_a_parquet_bomb_is_refused(tmp_path, column):
    pl.select(actor=column()).write_parquet(tmp_path / "log", statistics=False, row_group_size=10**7)
    with pytest.raises(InputError, match=TOO_PACKED):
        read_log([tmp_path / "log"])


def test_an_unused_parquet_column_may_unpack_to_any_size(tmp_path):
    frame = pl.read_csv(CLEAN.encode()).with_columns(note=pl.lit("x" * 20 * 2**20))
    frame.write_parquet(tmp_path / "log", statistics=False)
    assert read_log([tmp_path / "log"]).counts["rows"] == 5


def test_the_parquet_footer_gives_the_size_without_compression(tmp_path):
    frame = pl.select(pl.int_range(5000).cast(pl.String).str.zfill(100).alias(str(at)) for at in range(20))
    frame.write_parquet(tmp_path / "packed", row_group_size=2000)
    frame.write_parquet(tmp_path / "plain", row_group_size=2000, compression="uncompressed")
    assert sum(size for _, _, size in Footer(tmp_path / "packed").chunks) == pytest.approx(
        (tmp_path / "plain").stat().st_size, rel=0.02
    )


@pytest.mark.parametrize(
    ("limit", "unit"), [("MAX_EVENTS", "events"), ("MAX_FILE_BYTES", "bytes"), ("MAX_COLUMNS", "columns")]
)
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match=f"limit of 3 {unit}"):
        read(tmp_path, CLEAN)


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="bytes in a line"):
        read_log([write(tmp_path / "log", "x" * (limits.MAX_LINE_BYTES + 1))])
