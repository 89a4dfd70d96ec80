import re
from urllib.parse import unquote, urlsplit

from tests.docs.manual import ROOT, each_page, inline, tokens
from tests.fixtures.releases import released_types


def links(page):
    """The file and the anchor of each relative link and image."""
    targets = (token.attrs.get("href") or token.attrs["src"] for token in inline(page, "link_open", "image"))
    here = ROOT / page
    return [
        ((here.parent / unquote(parts.path)).resolve() if parts.path else here, unquote(parts.fragment))
        for parts in map(urlsplit, targets)
        if not parts.scheme
    ]


def anchors(path):
    """As GitHub makes them from headings."""
    found = tokens(path.relative_to(ROOT).as_posix())
    titles = (found[index + 1].content for index, token in enumerate(found) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page(links)
def test_links_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_every_released_design_has_a_page_in_the_guide():
    linked = {path.stem for path, _ in links("docs/designs/README.md")}
    assert released_types() - linked == set()
