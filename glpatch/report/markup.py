"""Pieces of HTML. Every argument is text, and is escaped here, unless its name says otherwise."""

import base64
import html
import io
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from matplotlib.figure import Figure

from glpatch.common.text import printable

_LONG, _ROWS = 20, 300
"""A table scrolls beyond the first number of rows, and stops after the second. The exports have the rest."""


def escape(text: str) -> str:
    return html.escape(printable(text))


def rounded(value: float, spread: float) -> str:
    """Give a value to the third digit of its spread."""
    if not 1e-12 * abs(value) < spread < np.inf:
        return f"{value:.6g}"
    if abs(value) < 1e-3 * spread:
        return "0"
    digits = 3 + np.floor(np.log10(abs(value))) - np.floor(np.log10(spread))
    return significant(value, int(np.clip(digits, 3, 12)))


def significant(value: float, digits: int = 3) -> str:
    """Round to so many digits, with no exponent for thousands."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def heading(level: int, text: str) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def listing(caption: str, text: str) -> str:
    """Set a file's text as it is, folded away under its caption."""
    lines = "\n".join(escape(line.expandtabs(4)) for line in text.splitlines())
    return f"<details><summary>{escape(caption)}</summary><pre>{lines}</pre></details>"


def row(html_parts: Iterable[str], kind: str = "") -> str:
    """Set figures side by side, where there is room."""
    return f'<div class="row {kind}">{"".join(html_parts)}</div>'


def figure(caption: str, html_body: str, kind: str = "") -> str:
    return f'<figure class="{kind}"><figcaption>{escape(caption)}</figcaption>{html_body}</figure>'


def table(rows: Sequence[Sequence[str]], words: Collection[int] = (0,), kind: str = "") -> str:
    """Set a table whose first row holds the headings. An empty column is left out.

    Args:
        words: The columns that hold words rather than numbers. With several, rows fold on a phone.
    """
    columns = [i for i in range(len(rows[0])) if any(cells[i] not in ("", "-") for cells in rows[1:])]

    kinds = {i: ' class="words"' * (i in words) for i in columns}
    lines = ["".join(f"<th{kinds[i]}>{escape(rows[0][i])}</th>" for i in columns)]
    lines += [
        "".join(f'<td{kinds[i]} data-heading="{escape(rows[0][i])}">{escape(cells[i])}</td>' for i in columns)
        for cells in rows[1 : _ROWS + 1]
    ]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    more = paragraph(f"These are the first {_ROWS} of {len(rows) - 1:,} rows.", "note") * (
        len(rows) > _ROWS + 1
    )
    kind += " table" + " folding" * (len(words) > 1) + " long" * (len(rows) > _LONG)
    return f'<div class="{kind.strip()}"><table>{body}</table></div>{more}'


def bars(entries: Iterable[tuple[str, Sequence[float], str]]) -> str:
    """Draw a bar for each name, shares from 0 to 1, and label. The last share is dark, and on top."""
    parts = []
    for name, shares, label in entries:
        fills = "".join(f'<div style="width:{min(max(share, 0), 1):.1%}"></div>' for share in shares)
        parts.append(f'<div>{escape(name)}</div><div class="bar">{fills}</div><div>{escape(label)}</div>')
    return f'<div class="bars">{"".join(parts)}</div>'


def chart(caption: str, drawn: Figure) -> str:
    drawn.savefig(stream := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
    return figure(caption, f'<img alt="{escape(caption)}" src="{source}">')
