"""What calamine does not tell of a sheet, from its XML: failed and uncomputed formulas.

In OpenDocument it does not tell merged cells either. Most sheets have none of these, and
are not parsed here.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

#: A row and a column, counted from 0; and the first and the last of some cells.
Cell: TypeAlias = tuple[int, int]
Span: TypeAlias = tuple[Cell, Cell]

_UNCOMPUTED = "#UNCOMPUTED"


@dataclass
class Markup:
    #: For the cells that calamine gives as empty, though they are not.
    texts: dict[Cell, str] = field(default_factory=dict)
    merged: list[Span] = field(default_factory=list)
    #: Rows, counted from 1.
    uncomputed: set[int] = field(default_factory=set)
    doubtful: set[int] = field(default_factory=set)

    def note_uncomputed(self, cell: Cell) -> None:
        self.texts[cell] = _UNCOMPUTED
        self.uncomputed.add(cell[0] + 1)


def markup_of(path: Path, sheets: list[str]) -> dict[str, Markup]:
    found = {name: Markup() for name in sheets}
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "content.xml" in archive.namelist():
                _open_document(archive.read("content.xml"), found)
            elif "xl/workbook.xml" in archive.namelist():
                _excel(archive, found)
    return found


def _attributes(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _excel(archive: zipfile.ZipFile, found: dict[str, Markup]) -> None:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {name.lower(): name for name in archive.namelist()}
    stale = any(
        e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr")
    )
    for sheet in map(_attributes, book.iterfind("{*}sheets/{*}sheet")):
        if sheet["name"] in found:
            part = posixpath.join("/xl", targets[sheet["id"]])
            content = archive.read(parts[posixpath.normpath(part).lstrip("/").lower()])
            if b"f>" in content or b"#" in content:  # a formula's end, or an error
                _excel_sheet(content, stale, found[sheet["name"]])


def _excel_sheet(content: bytes, stale: bool, markup: Markup) -> None:
    """A `stale` workbook asks to be computed, and may hold 0 in place of each result."""
    zeros, computed = set(), False
    for cell, element in _excel_cells(content):
        value = element.findtext("{*}v") or element.findtext("{*}is/{*}t")
        if element.get("t") == "e":
            markup.texts[cell] = value or "#ERROR"
        elif element.find("{*}f") is None:
            continue
        elif not value and element.get("t") not in ("str", "inlineStr"):
            markup.note_uncomputed(cell)
        elif stale and value == "0":
            zeros.add(cell[0] + 1)
        else:
            computed = True
    (markup.doubtful if computed else markup.uncomputed).update(zeros)


def _excel_cells(content: bytes) -> Iterator[tuple[Cell, Element]]:
    """A row or a cell that does not give its place follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                letters = re.sub("[^A-Z]", "", cell.get("r", "").upper())[::-1]
                number = sum((ord(c) - ord("@")) * 26**n for n, c in enumerate(letters))
                column = number - 1 if letters else column + 1
                yield (row, column), cell
            element.clear()


def _open_document(content: bytes, found: dict[str, Markup]) -> None:
    if not any(sign in content for sign in (b"-spanned", b":formula")):
        return
    for table in ElementTree.fromstring(content).iterfind(".//{*}table"):
        if (markup := found.get(_attributes(table).get("name", ""))) is None:
            continue
        row = 0
        for line in table.iterfind(".//{*}table-row"):
            column = 0
            for element in line:
                _open_document_cell(element, (row, column), markup)
                column += int(_attributes(element).get("number-columns-repeated", 1))
            row += int(_attributes(line).get("number-rows-repeated", 1))


def _open_document_cell(element: Element, cell: Cell, markup: Markup) -> None:
    facts = _attributes(element)
    height, width = (int(facts.get(f"number-{n}-spanned", 1)) for n in ("rows", "columns"))
    if (height, width) != (1, 1):
        markup.merged.append((cell, (cell[0] + height - 1, cell[1] + width - 1)))
    if facts.get("value-type") == "error":
        markup.texts[cell] = "".join(element.itertext()) or "#ERROR"
    elif "formula" in facts and "value-type" not in facts and not len(element):
        markup.note_uncomputed(cell)
