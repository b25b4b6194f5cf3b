import re
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from requited.errors import InputError
from requited.store import Event, Store, store_url
from requited_cli.commands.check import check
from requited_cli.reading_options import FilesCommand
from tests.offline.reading.logs import CLEAN, HEADER, as_csv, write
from tests.support.environment import requited


def run(*arguments):
    app = typer.Typer()
    app.command(cls=FilesCommand)(check)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def row(output, label):
    return re.search(rf"^\s*{label}  +(.*)", output, re.MULTILINE)[1].split()


def test_an_export_with_its_own_names_is_described(tmp_path):
    export = (
        "From;To;Verb;Kind;When\nZoë;j;apply;[cv];01/02/2024\nj;Zoë;accept;job;03/02/2024\nj;b;pass;job;\n"
    )
    path = write(tmp_path / "export.csv", export.encode("cp1252"))
    columns = ("actor=From", "target=To", "action=Verb", "side=Kind", "timestamp=When")
    flags = "--action like=apply,accept --action dislike=pass --date-order dmy --encoding cp1252"
    result = requited("check", "--events", path, *(f"--column={name}" for name in columns), *flags.split())
    assert result.returncode == 0, result.stderr
    assert result.stdout.split()[:2] == ["[cv]", "job"]
    assert [row(result.stdout, label) for label in ("users", "likes", "dislikes", "mutual likes")] == [
        ["2", "1"],
        ["1", "1"],
        ["0", "1"],
        ["1"],
    ]
    assert "2024-02-01 00:00 to 2024-02-03 00:00" in result.stdout
    assert "too thin" in result.stderr


def test_bad_input_exits_with_a_message_and_no_traceback(tmp_path):
    result = requited("check", "--events", write(tmp_path / "log.csv", CLEAN + "x,y,wink,men\n"))
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {tmp_path / 'log.csv'}, line 7, column 'action': 'wink'")


@pytest.mark.parametrize(("each", "warning"), [(10, ""), (2, "too thin to learn personal taste")])
def test_thinness_is_judged_per_user(tmp_path, each, warning):
    rows = [[user, other, "like", side] for side in "ab" for user in range(100) for other in range(each)]
    result = run("--events", write(tmp_path / "log.csv", as_csv([HEADER, *rows])))
    assert warning in result.stderr
    assert bool(warning) == bool(result.stderr)


def test_several_files_after_one_flag_keep_their_order(tmp_path):
    paths = [
        write(tmp_path / f"{at}.csv", as_csv([HEADER, ["x", "y", action, "a"], ["y", "x", "like", "b"]]))
        for at, action in enumerate(["like", "like", "like", "dislike"])
    ]
    output = run("--events", *paths[:2], "--timezone", "UTC", f"--events={paths[2]}", paths[3]).stdout
    assert (row(output, "rows"), row(output, "likes")) == (["8"], ["0", "1"])


def test_a_store_is_checked(tmp_path):
    with Store(url := store_url(tmp_path, None)) as store:
        store.record([Event("x", "y", "like", "a"), Event("y", "x", "like", "b")])
    assert row(run("--database", url).stdout, "mutual likes") == ["1"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to check"),
        ("--column from", "--column: 'from' needs our name"),
        ("--column from=actor", "--column from: should be 'actor', 'target'"),
        ("--action like=yes --action dislike=YES", "--action: 'yes' stands for both like and dislike"),
        ("--encoding klingon", "--encoding: 'klingon' is not an encoding"),
        ("--timezone Mars", "--timezone: 'Mars' is not a time zone"),
        ("--timezone localtime", "--timezone: 'localtime' differs from machine to machine"),
        ("--timezone posixrules", "--timezone: 'posixrules' is not a time zone"),
        ("--like-from nan", "--like-from nan: should be a finite number"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    with pytest.raises(InputError, match=message):
        run(*flags.split())


def test_the_flags_load_without_polars():
    script = "import sys, requited_cli.commands.check; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_types_of_attributes_are_shown_and_a_flag_overrides_one(tmp_path):
    users = write(tmp_path / "users.csv", "id,side,age,Zip,tags\nNA,women,31.0,10001,go|sql\n")
    output = run(
        "--events", write(tmp_path / "log.csv", CLEAN), "--users", users, "--attribute-type", "zip=category"
    ).stdout
    assert re.findall(r"\w+: \w+", output.split("hint")[0])[-3:] == [
        "age: number",
        "tags: set",
        "zip: category",
    ]


def test_what_is_known_of_each_attribute_is_shown_with_its_range(tmp_path):
    table = "id,capacity,pay,born,north,east,pet\n"
    table += "x,3,9,31/01/1962,1,2,cat\ny,0,1200000,1/2/1990,3,4,\nz,1,,,5,6,\n"
    log = "actor,target,action\nx,y,like\ny,x,like\nx,y,success\ny,x,success\n"
    files = "--events", write(tmp_path / "log.csv", log), "--users", write(tmp_path / "users.csv", table)
    place = "--column", "lat=north", "--column", "lon=east", "--rule", "distance <= 900"
    output = run(*files, *place, "--one-pool").stdout
    assert "pay: number, known for 2, from 9 to 1,200,000" in output
    assert "born: date, known for 2, from 1962-01-31 to 1990-02-01" in output
    assert "pet: category, known for 1" in output
    assert (row(output, "capacity in all"), row(output, "successes")) == (["4"], ["1"])
    assert "nothing is learnt from 'born', 'pay', 'pet':" in output
