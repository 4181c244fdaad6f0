"""The site's downloads: a zip of the notebooks with the package's wheel, and the PDF."""

import re
import stat
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from curzon_ahlborn import __version__

from ..running.environment import LOCK_FILE, ROOT
from ..running.pdf_links import PDF_NAME, comment_out_pdf_link

ZIP_NAME = "curzon-ahlborn-notebooks.zip"
DOWNLOAD_DOCNAME = "book/cite"  # its section under this heading is also the zip's README
README_HEADING = "## Run the notebooks\n"
# A page that is only an include directive goes into the zip as the file that it includes.
INCLUDED_FILES = {"changelog.md": ROOT / "CHANGELOG.md"}
PDF_MENU_ITEM_PATTERN = re.compile(
    r'<li>\s*<a href="[^"]*"[^>]*btn-typeset-book.*?</li>', re.DOTALL
)


def write_zip(target: Path, page_paths: list[Path]) -> None:
    """Zip the pages, the wheel and the lock file in one directory, as the pages' links require."""
    instructions = (
        (ROOT / f"{DOWNLOAD_DOCNAME}.md").read_text().split(README_HEADING)[1].split("\n## ")[0]
    )
    with TemporaryDirectory() as staging_directory, ZipFile(target, "w", ZIP_DEFLATED) as archive:
        command = [
            sys.executable,
            "-m",
            "hatchling",
            "build",
            "--target=wheel",
            "-d",
            staging_directory,
        ]
        result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        if result.returncode:
            raise ExtensionError(f"The package's wheel could not be built:\n{result.stderr}")
        (wheel,) = Path(staging_directory).glob("*.whl")
        texts = {
            "README.md": f"# The notebooks of curzon-ahlborn {__version__}\n{instructions}",
            "requirements.txt": f"--constraint {LOCK_FILE}\n./{wheel.name}[lab]\n",
        }
        for name, text in texts.items():
            Path(staging_directory, name).write_text(text)
        for path in (
            *sorted(Path(staging_directory).iterdir()),
            ROOT / LOCK_FILE,
            ROOT / "LICENSE",
            *page_paths,
        ):
            source = INCLUDED_FILES.get(path.name, path)
            archive.writestr(f"{target.stem}/{path.name}", source.read_bytes())
        for entry in archive.infolist():  # writestr lets only the owner read a file
            entry.external_attr = (stat.S_IFREG | 0o644) << 16  # where a zip keeps the Unix mode


class DownloadsDirective(SphinxDirective):
    """``downloads``: a list of links to the zip and the PDF."""

    def run(self) -> list[nodes.Node]:
        def format_item(file_name: str, text: str) -> str:
            url = relative_uri(f"{self.env.docname}.html", file_name)
            return f'<li><a href="{url}" download>{file_name}</a>: {text}</li>'

        zip_item = format_item(ZIP_NAME, "every chapter as a notebook, with the package")
        pdf_item = comment_out_pdf_link(format_item(PDF_NAME, "the whole book, typeset"))
        latex_paragraph = nodes.paragraph(
            text=f"The book's site offers {ZIP_NAME}.", classes=["print-only"]
        )
        return [nodes.raw("", f"<ul>{zip_item}{pdf_item}</ul>", format="html"), latex_paragraph]


def _add_download_links(
    app: Sphinx, docname: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Add the zip and the PDF to the theme's menu, and a download link to the page's footer."""
    path_to = context["pathto"]
    for menu in context["header_buttons"]:
        if menu.get("label") == "download-buttons":
            for file_name, text, icon, label in (
                (ZIP_NAME, "All notebooks", "fas fa-file-zipper", "all-notebooks"),
                (PDF_NAME, "Whole book", "fas fa-book", "typeset-book"),
            ):
                button = {
                    "type": "link",
                    "url": path_to(file_name, 1),
                    "text": text,
                    "tooltip": file_name,
                }
                menu["buttons"].append(button | {"icon": icon, "label": label})
    if DOWNLOAD_DOCNAME in app.env.found_docs:
        link = f'<a href="{path_to(DOWNLOAD_DOCNAME)}">Download or cite version {__version__}</a>.'
        context["theme_extra_footer"] += f" {link}"


def _write_downloads(app: Sphinx, error: Exception | None) -> None:
    """Write the zip, and comment out the PDF's menu item until the PDF exists."""
    if error is None and app.builder.format == "html":
        sources = sorted(Path(app.env.doc2path(name)) for name in app.env.found_docs)
        write_zip(Path(app.outdir, ZIP_NAME), sources)
        for name in app.env.found_docs:  # the menu's template cannot emit a comment
            page = Path(app.outdir, f"{name}.html")
            html = page.read_text()
            if (match := PDF_MENU_ITEM_PATTERN.search(html)) and comment_out_pdf_link(
                match[0]
            ) not in html:
                page.write_text(html.replace(match[0], comment_out_pdf_link(match[0])))


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("downloads", DownloadsDirective)
    app.connect(
        "html-page-context", _add_download_links, priority=600
    )  # after the theme has made its menu
    app.connect("build-finished", _write_downloads)
    return {"parallel_read_safe": True}
