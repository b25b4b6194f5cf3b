"""The links of the README and the manual."""

import re

import pytest

from tests.support.environment import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them: in lower case, without punctuation, and with a hyphen for each space."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_between_pages_lead_somewhere(page):
    links = re.findall(r"\]\(([^):]+)\)", prose(page))
    assert [link for link in links if not leads_somewhere(page, link)] == []


def test_the_index_names_every_page():
    index = (ROOT / "docs" / "README.md").read_text()
    names = [page.relative_to(ROOT / "docs") for page in PAGES if page.name != "README.md"]
    assert [name for name in names if f"]({name})" not in index] == []


def test_the_pages_that_the_code_names_exist():
    sources = [ROOT / "docker-compose.yml", *ROOT.glob("examples/*/*"), *ROOT.glob("[bcos]*/**/*.py")]
    texts = (path.read_text() for path in sources if path.is_file())
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
