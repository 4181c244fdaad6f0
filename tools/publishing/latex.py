"""The layout of the PDF: the cover, the parts of the contents, the front page and the fonts."""

from pathlib import Path
from typing import Any

import matplotlib
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config

from curzon_ahlborn import __version__

from .cells import find_notebook_elements
from .citations import ARXIV_ID, PAPER_AUTHORS, PAPER_TITLE

# Code is set in the monospaced font that matplotlib ships, which has the Greek letters.
FONT_DIRECTORY = Path(matplotlib.get_data_path(), "fonts", "ttf").as_posix()
PREAMBLE = rf"""
\setmonofont{{DejaVuSansMono}}[Path={FONT_DIRECTORY}/, Extension=.ttf, Scale=0.82,
  BoldFont=*-Bold, ItalicFont=*-Oblique, BoldItalicFont=*-BoldOblique]
\usepackage{{caption}}
\captionsetup{{labelformat=empty, font=small, margin=1.5em}}
\setcounter{{secnumdepth}}{{-2}}
\setcounter{{tocdepth}}{{0}}
\renewcommand{{\topfraction}}{{0.9}}
\renewcommand{{\bottomfraction}}{{0.8}}
\renewcommand{{\textfraction}}{{0.08}}
\renewcommand{{\floatpagefraction}}{{0.8}}
\setlength{{\emergencystretch}}{{3em}}
\raggedbottom
\usepackage{{needspace}}
\newcolumntype{{T}}{{L}}  % ragged right in tables
\setlength{{\tymin}}{{6.2em}}  % a table's short columns never wrap
\fancypagestyle{{normal}}{{\fancyhf{{}}\renewcommand{{\footrulewidth}}{{0pt}}
  \fancyhead[L]{{\sffamily\small\nouppercase{{\leftmark}}}}
  \fancyhead[R]{{\sffamily\small\thepage}}}}
\fancypagestyle{{plain}}{{\fancyhf{{}}\renewcommand{{\headrulewidth}}{{0pt}}
  \renewcommand{{\footrulewidth}}{{0pt}}\fancyhead[R]{{\sffamily\small\thepage}}}}
\renewcommand{{\sphinxcrossref}}[1]{{#1}}  % upright: a page may cite dozens of equations
% The monospaced font puts a combining accent on the next letter. \backaccents corrects that.
\newcommand{{\backaccent}}[2]{{\catcode#1=\active\begingroup\lccode`~=#1
  \lowercase{{\endgroup\def~}}{{\llap{{\raisebox{{0.4ex}}{{\char#2}}}}}}}}
\newcommand{{\backaccents}}{{\backaccent{{"303}}{{"2DC}}\backaccent{{"304}}{{"AF}}%
  \backaccent{{"307}}{{"2D9}}}}
"""
# A chapter follows on the page of the one before if over half of that page is left, so that none
# ends on a page that is nearly empty. A part is a line above its first chapter, and not a page.
HEADING_PREAMBLE = r"""
\usepackage{placeins}
\newcommand{\makeroom}{\FloatBarrier\Needspace{0.55\textheight}\vspace{3\baselineskip}%
  \suppressfloats[t]}  % or a figure could rise above its chapter's title
\titleclass{\part}{straight}
\titleclass{\chapter}{straight}
\newcommand{\partbreak}{\makeroom}
\newcommand{\chapterbreak}{\makeroom}  % which titlesec leaves out directly under a part
\titleformat{\part}{\Large\sffamily\color{gray}}{}{0pt}{}[\titlerule]
\titleformat{\chapter}{\huge\sffamily\bfseries\raggedright}{}{0pt}{}
\titlespacing*{\part}{0pt}{0pt}{\baselineskip}
\titlespacing*{\chapter}{0pt}{0pt}{\baselineskip}
\makeatletter
\renewcommand{\l@chapter}{\@dottedtocline{0}{1.5em}{0pt}}  % so that the contents fit one page
\makeatother
"""
# The box of a chapter's main equation, as on the site.
BOXED_EQUATION_PREAMBLE = r"""
\definecolor{boxrule}{HTML}{0F5FD0}
\renewcommand{\boxed}[1]{{\setlength{\fboxsep}{6pt}\setlength{\fboxrule}{0.7pt}%
  \fcolorbox{boxrule}{boxrule!4}{$\displaystyle #1$}}}
"""
# The paper's details go in the address field at the bottom of Sphinx's cover.
COVER = rf"""
\authoraddress{{\normalfont\large An executable companion to\\[1ex]
  \emph{{{PAPER_TITLE}}}\\
  {", ".join(PAPER_AUTHORS[:-1])} and {PAPER_AUTHORS[-1]}\\
  \href{{https://arxiv.org/abs/{ARXIV_ID}}}{{arXiv:{ARXIV_ID}}}\\[3ex]
  \normalsize The paper's authors did not write or endorse this book.}}
\sphinxmaketitle
"""


def _make_raw_latex(source: str) -> nodes.raw:
    return nodes.raw("", source, format="latex")


def _configure_latex(app: Sphinx, config: Config) -> None:
    config.release = __version__
    config.latex_domain_indices = False
    config.latex_elements.update(
        papersize="a4paper",
        pointsize="11pt",
        extraclassoptions="openany,oneside",
        fncychap="",
        preamble=PREAMBLE + HEADING_PREAMBLE + BOXED_EQUATION_PREAMBLE,
        maketitle=COVER,
        releasename="Version",
        makeindex="",
        printindex="",
        tableofcontents=r"\renewcommand{\contentsname}{Contents}\sphinxtableofcontents",
        sphinxsetup="VerbatimColor={gray}{0.96}, verbatimwithframe=false",
    )


def _lay_out_front_page(app: Sphinx, doctree: nodes.document) -> None:
    """Make the front page one chapter, and start a part at each caption of the contents."""
    if app.env.docname != app.config.root_doc:
        return
    page = next(doctree.findall(nodes.section))
    page.insert(1, _make_raw_latex(r"\chapter{About this book}"))
    page["classes"].append("front-page")
    for toctree in list(doctree.findall(addnodes.toctree)):
        wrapper = toctree.parent
        wrapper.parent.remove(wrapper)
        page += [_make_raw_latex(rf"\part{{{toctree.get('caption')}}}"), wrapper]


def _demote_front_page_sections(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    if app.builder.format != "latex":
        return
    for section in list(doctree.findall(nodes.section)):
        if "front-page" in section.parent["classes"]:
            heading = nodes.rubric("", "", *section[0].children)
            section.replace_self([heading, *section[1:]])


def _prevent_bad_breaks(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Keep code with its output and "Eq." with its number, and give empty table cells no height."""
    if app.builder.format != "latex":
        return
    for source in find_notebook_elements(doctree, "cell_code_source"):
        line_count = source.astext().count("\n") + 5
        source.insert(0, _make_raw_latex(rf"\par\Needspace{{{line_count}\baselineskip}}"))
    for node in list(doctree.findall(nodes.TextElement)):
        if "equation-link" in node["classes"]:
            node[:] = [nodes.Text(node.astext().replace(" ", "\N{NO-BREAK SPACE}"))]
        elif isinstance(node.parent, nodes.entry) and not node.children:
            node.parent.remove(node)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("config-inited", _configure_latex)
    app.connect("doctree-read", _lay_out_front_page, priority=400)
    app.connect("doctree-resolved", _demote_front_page_sections)
    app.connect("doctree-resolved", _prevent_bad_breaks)
    return {"parallel_read_safe": True}
