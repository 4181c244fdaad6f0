"""Write book/bibliography.md from book/references.bib: ``python -m tools.running.bibliography``.

The page is plain Markdown with an anchor for each key, so that a citation is an ordinary link,
which works in JupyterLab and on GitHub as it does in the built book.
"""

from pathlib import Path

from pybtex.backends.plaintext import Backend
from pybtex.database import Entry, Person, parse_file
from pybtex.richtext import Text

BIB_PATH = Path(__file__).resolve().parents[2] / "book" / "references.bib"
PAGE_PATH = BIB_PATH.with_name("bibliography.md")
PAGE_HEADER = "# Bibliography\n\n<!-- Written from references.bib by `python3 run.py refresh`. -->"


def _convert_latex_to_text(latex: str) -> str:
    return str(Text.from_latex(latex).render(Backend()))


def _format_surname(person: Person) -> str:
    return _convert_latex_to_text(" ".join(person.prelast_names + person.last_names))


def _format_authors(authors: list[Person]) -> str:
    *names, last_author = (
        " ".join([*map(_convert_latex_to_text, author.bibtex_first_names), _format_surname(author)])
        for author in authors
    )
    if last_author == "others":
        return f"{', '.join(names)} et al."
    return f"{', '.join(names)} and {last_author}" if names else last_author


def _format_entry(key: str, entry: Entry) -> str:
    fields = {name.lower(): _convert_latex_to_text(value) for name, value in entry.fields.items()}
    year = fields["year"] + (key[-1] if key[-1].isalpha() else "")  # as in 2014a
    parts = [f"{_format_authors(entry.persons['author'])} ({year})", fields.get("title", "")]
    if venue := fields.get("journal") or fields.get("booktitle"):
        volume = f" **{fields['volume']}**" if "volume" in fields else ""
        parts.append(f"*{venue}*{volume}" + (f", {fields['pages']}" if "pages" in fields else ""))
    parts += [fields[name] for name in ("publisher", "note") if name in fields]
    if doi := entry.fields.get("doi"):
        parts.append(f"[doi:{doi}](<https://doi.org/{doi}>)")
    if eprint := entry.fields.get("eprint"):
        parts.append(f"[arXiv:{eprint}](https://arxiv.org/abs/{eprint})")
    terminators = (".", "?", "!", ".*")  # the last ends an abbreviated journal, in italics
    sentences = (part if part.endswith(terminators) else f"{part}." for part in parts if part)
    return f'<a id="{key}"></a>' + " ".join(sentences)


def render_markdown() -> str:
    """Return the page's Markdown, with entries sorted by key: first author, then year."""
    entries = parse_file(BIB_PATH).entries
    return (
        "\n\n".join([PAGE_HEADER, *(_format_entry(key, entries[key]) for key in sorted(entries))])
        + "\n"
    )


def write_page() -> None:
    PAGE_PATH.write_text(render_markdown(), newline="\n")


if __name__ == "__main__":
    write_page()
