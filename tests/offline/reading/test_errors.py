import gzip
import random
import re

import polars as pl
import pytest

from requited.errors import InputError
from requited_offline.reading import read_log
from tests.offline.reading.logs import CLEAN, HEADER, ROWS, read, write, write_workbook

TOP = "actor,target,action,side\n"
RECORD = '{"actor": "x", "target": "y", "action": "like", "side": "a"}'
FAULTS = [
    ("", "the log is empty"),
    (TOP, "the log is empty"),
    ("[]", "the log is empty"),
    (TOP + "x,y,like,men\n", "one side only, 'men'"),
    (TOP + "x,y,block,men\ny,x,block,women\n", "no like or dislike"),
    (CLEAN + "x,y,like,robots\n", "line 7, column 'side': 'robots' is a third side"),
    (CLEAN + "x,y,like,\n", "line 7, column 'side': an empty cell is not a side"),
    (CLEAN + ",y,like,men\n", "line 7, column 'actor': an empty cell is not an id"),
    (CLEAN + "x,y,,men\n", "line 7, column 'action': an empty cell"),
    (
        CLEAN + f"x,{'y' * 257},like,men\n",
        "column 'target': '" + "y" * 60 + "…' is longer than the limit of 256",
    ),
    (CLEAN + "x,y,z,like,men\n", "line 7, column 5: 'men' lies beyond the header's 4 columns"),
    (CLEAN + "x,y,like,men,,,late\n", "line 7, column 7: 'late' lies beyond"),
    (CLEAN + '"x,y,like,men\nx,y,like,men\n', "line 7: a quote is not closed"),
    (CLEAN + "x\0,y,like,men\n", "line 7: holds a zero byte"),
    (
        "Title\n\n" + TOP + '"x\ny",z,like,men\n\nx,y,wink,men\n',
        "line 7, column 'action': 'wink' is not an action",
    ),
    (
        CLEAN.replace("target", "to"),
        "missing column 'target'. The header has 'actor', 'to', 'action', 'side'",
    ),
    ("actor,target,action\nx,y,like\n", "missing column 'side'"),
    ("actor,Actor,target,action,side\n", "more than one column could be 'actor'"),
    (f"{RECORD}\n\n{RECORD.replace('like', 'wink')}\n", "line 3, column 'action': 'wink'"),
    (f"[{RECORD}, {RECORD.replace('like', 'wink')}]", "record 2, column 'action': 'wink'"),
    (f"{RECORD}\n{RECORD[:-1]}\n", "line 2, column 60: is not valid JSON"),
    (f"{RECORD}\n[1]\n", "line 2: is not a JSON object"),
    (RECORD.replace('"x"', "9" * 5000), "line 1, column 'actor': '9999"),
    (RECORD.replace('"x"', '{"id": 1, "n": 2}'), "missing column 'actor'. The header has 'actor.id'"),
    (RECORD.replace('"x"', '"\\ud800"'), "column 'actor': cannot be read: it holds text that is not valid"),
    (f'{{"likes": [{RECORD}], "blocks": [{RECORD}]}}', "has 'likes', 'blocks'; export each"),
    (f'{{"u1": {{"k1": {RECORD}}}, "u2": {{"k2": {RECORD}}}}}', "has 'u1', 'u2'; export each"),
    ("x,y,like,men\n", "no header, give positions: --column actor=1 --column target=2 --column action=3"),
    ("actor,target,side\nx,y,men\n", "or say what every row is with --default-action like"),
    (b"ORC\x11\0", "an ORC, Avro or Arrow file"),
    (gzip.compress(gzip.compress(CLEAN.encode())), "packed twice"),
    (RECORD.replace('"x"', '"x\\u0000"'), "line 1, column 'actor': 'x\\x00' holds a zero byte"),
    ("[" * 100_000, "too deep"),
    (f'{RECORD}\n{{"more": {"[" * 100_000}{"]" * 100_000}}}\n', "too deep"),
    (gzip.compress(CLEAN.encode())[:-9], "gzip file is damaged or cut short"),
    (CLEAN.encode("utf-16")[:-1], "UTF-16"),
    (b"PAR1 and no more", "Parquet file is damaged"),
    (b"PK\x03\x04 and no more", "workbook is damaged"),
    (b"\xd0\xcf\x11\xe0", "old or password-protected Excel file"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message[:50] for _, message in FAULTS])
def test_a_fault_is_named_and_located(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, content)


def test_a_missing_file_and_an_empty_folder(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_log([tmp_path / "absent"])
    with pytest.raises(InputError, match="the folder has no CSV"):
        read_log([tmp_path])


def test_a_fault_in_a_workbook_names_sheet_and_row(tmp_path):
    path = write_workbook(tmp_path / "log.xlsx", may=[[], ["Title"], HEADER, [], ["x", "y", "wink", "men"]])
    with pytest.raises(InputError, match="sheet 'may', row 5, column 'action': 'wink'"):
        read_log([path])


@pytest.mark.parametrize("form", ["csv", "ndjson", "parquet", "excel"])
def test_damaged_files_are_read_or_refused_and_never_crash(tmp_path, form):
    path = tmp_path / "log.xlsx"
    getattr(pl.DataFrame(ROWS, schema=HEADER, orient="row"), f"write_{form}")(path)
    whole, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(25):
        damaged = bytearray(whole)
        for _ in range(2):
            damaged[rng.randrange(len(whole))] = rng.choice(b'",\n{\0\xff 9')
        try:
            read_log([write(path, bytes(damaged))])
        except InputError:
            refused += 1
    assert refused
