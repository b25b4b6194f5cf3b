import pytest

from requited_cli.terminal import print_table


@pytest.mark.parametrize("text", [":star:", "[red]x[/red]", "[/]"])
def test_a_table_shows_users_text_as_it_is(text, capsys):
    print_table(f"title {text}", ["", f"by {text}"], [[f"group {text}", "1"]])

    printed = capsys.readouterr().out
    assert all(f"{part} {text}" in printed for part in ("title", "by", "group"))
