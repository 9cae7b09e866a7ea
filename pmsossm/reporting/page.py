"""The pieces of an HTML page. Every text that they are given is escaped, and the page can load nothing."""

import base64
import html
import os
import struct
import urllib.parse
from collections.abc import Iterable, Mapping

from pmsossm.reporting.tables import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 1100px;
  margin: 0 auto; padding: 0 20px 60px; overflow-wrap: break-word; }
h1 { font-size: 1.6em; margin: 24px 0 4px; }
h2 { font-size: 1.25em; margin: 40px 0 8px; padding-bottom: 4px; border-bottom: 1px solid #ddd;
  scroll-margin-top: 50px; }
h3 { font-size: 1em; margin: 24px 0 0; }
nav { position: sticky; top: 0; padding: 8px 0; background: #fff; border-bottom: 1px solid #ddd; }
nav a { margin-right: 18px; color: #0065a0; text-decoration: none; white-space: nowrap; }
td a { color: #0065a0; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; height: auto; }
figcaption, dt { color: #555; font-size: 0.9em; }
dl { display: flex; flex-wrap: wrap; gap: 10px 32px; margin: 16px 0; }
dd { margin: 0; font-weight: 600; }
.notice { margin: 8px 0; padding: 8px 14px; background: #fff5e8; border-left: 4px solid #d55e00; }
.table { overflow-x: auto; margin: 12px 0; }
table { border-collapse: collapse; font-size: 0.93em; font-variant-numeric: tabular-nums; }
th, td { padding: 2px 12px; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #999; }
tbody tr:nth-child(even) { background: #f5f6f7; }
.text { text-align: left; }
summary { margin: 8px 0; color: #0065a0; cursor: pointer; }
pre { padding: 12px; background: #f5f6f7; overflow-x: auto; font-size: 0.85em; }
@media (max-width: 700px), print { nav { position: static; } }
"""


def text(tag: str, content: str, style: str = "") -> str:
    """An element that holds plain text."""
    return f"<{tag}{f' class={style}' * bool(style)}>{html.escape(content)}</{tag}>"


def table(content: Table, links: Mapping[str, str] | None = None) -> str:
    """`links` gives, for the text of a row's first cell, the file beside the page that it leads to."""

    def row(tag: str, cells: list[str]) -> str:
        styles = ["text" * (column in content.text_columns) for column in range(len(cells))]
        parts = list(map(text, [tag] * len(cells), cells, styles))
        if file := (links or {}).get(cells[0]):
            address = urllib.parse.quote(os.fsencode(file), safe="")
            parts[0] = f'<{tag} class=text><a href="{address}">{html.escape(cells[0])}</a></{tag}>'
        return f"<tr>{''.join(parts)}</tr>"

    if not content.rows:
        return ""
    body = "\n".join(row("td", cells) for cells in content.rows)
    head = row("th", content.header)
    return f"<div class=table><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"


def facts(items: Mapping[str, str]) -> str:
    pairs = "".join(f"<div>{text('dt', name)}{text('dd', value)}</div>" for name, value in items.items())
    return f"<dl>{pairs}</dl>"


def folded(summary: str, markup: str) -> str:
    return f"<details>{text('summary', summary)}{markup}</details>" if markup else ""


def figure(title: str, caption: str, png: bytes) -> str:
    width, height = struct.unpack(">II", png[16:24])
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{html.escape(title)}" width={width} height={height} src="{source}">'
    return f"<figure>{text('h3', title)}{image}{text('figcaption', caption)}</figure>"


def document(title: str, top: Iterable[str], sections: Mapping[str, list[str]]) -> str:
    """The whole page. `top` and the sections' parts are markup; an empty section is left out."""
    filled = {heading: parts for heading, parts in sections.items() if any(parts)}
    anchors = {heading: html.escape(heading.lower().replace(" ", "-")) for heading in filled}
    links = " ".join(f'<a href="#{anchors[heading]}">{html.escape(heading)}</a>' for heading in filled)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{text('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"{text('h1', title)}\n<nav>{links}</nav>",
        *top,
    ]
    for heading, parts in filled.items():
        lines += [f'<h2 id="{anchors[heading]}">{html.escape(heading)}</h2>', *parts]
    return "\n".join(filter(None, [*lines, "</body>\n</html>\n"]))
