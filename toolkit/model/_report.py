"""Reports that read well in a terminal and in a notebook."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Self

# A paragraph, or a table whose first row is its header.
Section = str | Sequence[Sequence[str]]


def _printable(text: str) -> str:
    """Keep control characters in users' names from acting on the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _as_text(section: Section) -> str:
    if isinstance(section, str):
        return textwrap.fill(_printable(section), 88)
    rows = [[_printable(cell) for cell in row] for row in section]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def _as_html(section: Section) -> str:
    if isinstance(section, str):
        return f"<p>{escape(section)}</p>"

    def line(cells: Sequence[str], tag: str) -> str:
        first = f'<{tag} style="text-align: left">{escape(cells[0])}</{tag}>'
        return f"<tr>{first}{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells[1:])}</tr>"

    body = "".join(line(row, "td") for row in section[1:])
    return f"<table><thead>{line(section[0], 'th')}</thead><tbody>{body}</tbody></table>"


class Report(str):
    """Text that a notebook shows as HTML."""

    _html: str

    @classmethod
    def of(cls, sections: Sequence[Section]) -> Self:
        report = cls("\n\n".join(map(_as_text, sections)))
        # These classes tell Jupyter's MathJax to leave dollar signs in names alone.
        classes = "tex2jax_ignore mathjax_ignore"
        report._html = f'<div class="{classes}">{"".join(map(_as_html, sections))}</div>'
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
