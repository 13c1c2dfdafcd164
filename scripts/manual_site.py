"""MkDocs hooks that make a site of pages that were written to be read on a git host.

The manual links to files outside docs/, which a site would lack. Each of those becomes a page under
repository/, and the links are turned to match. So the site needs neither a git host nor a network.
"""

import logging
import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
LANGUAGES = {".py": "python", ".sh": "sh", ".mjs": "js", ".toml": "toml", ".yaml": "yaml"}

# Code comes first in the pattern, so that nothing inside it is taken for a link.
LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|\]\((?![a-z]+:)(?P<path>[^)#\s]+)")
FETCHED = re.compile(r'<(?:script|img|link|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)')

log = logging.getLogger("mkdocs.hooks.manual")  # with --strict, a warning fails the build
sources = {}  # the path in the repository of each page, by its path in the site


def on_files(files, config):
    """Add a page for each file or folder outside docs/ that a page links to."""
    sources.clear()
    sources.update({file.src_uri: DOCS / file.src_uri for file in files.documentation_pages()})
    unread = list(sources.values())
    while unread:
        page = unread.pop()
        for link in LINK.finditer(page.read_text(encoding="utf-8")):
            target = link["path"] and target_of(page, link["path"])
            if not target or target.is_relative_to(DOCS) or place_of(target) in sources:
                continue
            sources[place_of(target)] = target
            if target.suffix == ".md":
                unread.append(target)
            files.append(
                File.generated(
                    config,
                    place_of(target),
                    content=markdown_of(target),
                    inclusion=InclusionLevel.NOT_IN_NAV,
                )
            )
    return files


def on_page_markdown(markdown, page, **_):
    """Turn a page's links to the site's paths, and mend what git hosts render differently."""
    source = sources[page.file.src_uri]
    if source.suffix != ".md":
        return markdown

    def turn(link):
        if not link["path"]:  # in a table's code, only a git host needs a bar to be escaped
            return link[0] if "\n" in link[0] else link[0].replace(r"\|", "|")
        if not (target := target_of(source, link["path"])):
            return link[0]  # MkDocs reports it
        return "](" + os.path.relpath(place_of(target), Path(page.file.src_uri).parent)

    return re.sub(r"(?m)^```output$", '```text title="Output"', LINK.sub(turn, markdown))


def on_post_page(html, page, **_):
    """Complain of anything that a reader's browser would fetch from elsewhere."""
    for address in FETCHED.findall(html):
        log.warning("%s needs the internet for %s", page.file.src_uri, address)


def target_of(page, link):
    """Find what a link leads to in the repository, if anything. A folder stands for its README."""
    path = (page.parent / link).resolve()
    if not (path.exists() and path.is_relative_to(ROOT)):
        return None
    return path / "README.md" if (path / "README.md").exists() else path


def place_of(path):
    """Give the path in the site of a file or a folder of the repository."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def markdown_of(path):
    """Make a page of Markdown as it is, of any other file as code, and of a folder's files."""
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    parts = ["---\nsearch:\n  exclude: true\n---", f"# `{path.relative_to(ROOT)}`"]
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if not file.is_file() or "__pycache__" in file.parts:
            continue
        if file != path:
            parts.append(f"## `{file.relative_to(path)}`")
        text = file.read_text(encoding="utf-8", errors="replace").rstrip()
        parts.append(f"``````{LANGUAGES.get(file.suffix, 'text')}\n{text}\n``````")
    return "\n\n".join(parts)
