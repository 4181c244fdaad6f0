"""The site's links to the PDF, which may be built before it, after it, or never.

The links are HTML comments, which run.py uncomments once both exist. Standard library only.
"""

import posixpath
import re
from collections.abc import Mapping

PDF_NAME = "curzon-ahlborn.pdf"
_COMMENTED_LINK_PATTERN = re.compile(rb"<!--with the PDF:(.*?)-->", re.DOTALL)


def comment_out_pdf_link(html: str) -> str:
    return f"<!--with the PDF:{html}-->"


def add_pdf_to_site(site_files: Mapping[str, bytes], pdf_bytes: bytes) -> dict[str, bytes]:
    """Return ``site_files`` with the PDF added and the links to it uncommented."""
    files = {**site_files, PDF_NAME: pdf_bytes}
    for name, data in site_files.items():
        if name.endswith(".html"):
            files[name] = _COMMENTED_LINK_PATTERN.sub(rb"\1", data)
            if b'<meta name="citation_pdf_url"' in data:  # its URL must be in the same directory
                files[posixpath.join(posixpath.dirname(name), PDF_NAME)] = pdf_bytes
    return files
