"""What the page on the architecture promises about the tree."""

import re

from tests.support.environment import ROOT

PACKAGES = sorted(path.parent for path in ROOT.glob("*/requited*/__init__.py"))


def test_the_map_is_the_tree():
    drawn = (
        (ROOT / "docs/background/architecture.md").read_text().partition("```text\n")[2].partition("```")[0]
    )
    mapped, parents = set(), []
    for indent, names in re.findall(r"^( *)(\S+(?: \S+)*)", drawn, re.MULTILINE):
        del parents[len(indent) // 2 :]
        mapped |= {"".join(parents) + name for name in names.split()}
        parents.append(names)
    real = {
        path.relative_to(ROOT).as_posix() + "/" * path.is_dir()
        for package in PACKAGES
        for path in (package, *package.iterdir())
        if not path.name.startswith("__") and (path.suffix == ".py" or (path / "__init__.py").exists())
    }
    assert real <= mapped
    assert [name for name in mapped if not (ROOT / name).exists()] == []
