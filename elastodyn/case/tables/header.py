"""Finding the headings of the columns among the lines above the data."""

import re
from itertools import zip_longest

from elastodyn.case.tables.cells import Row, is_value, split_cells, usual_width
from elastodyn.case.tables.headings import Heading, is_unit

# Between spaces, only its words tell a short title from a row of headings.
_TITLE = re.compile(r"(?i)\w (?:vs|versus|against|over|of|for)\b|^\w+ (?:history|curve|table|data|test)\s*$")


def find_header(above: list[Row], body: list[Row], delimiter: str) -> tuple[int | None, list[Heading]]:
    """The line of the columns' names, if they have any, and their headings."""
    block = _rows_of_words(above, body, delimiter)
    if not block:
        return _loose_headings(above, body[0], usual_width(body))

    # The names are in the lowest row that is not units, unless a higher one plainly heads the times.
    top = next((k for k, (_, cells) in enumerate(block) if not _are_units(cells)), len(block) - 1)
    if not any(Heading(cell).is_time for cell in block[top][1]):
        for k, (_, cells) in enumerate(block[top:], start=top):
            if any(Heading(cell).is_plain_time for cell in cells) and not any(map(is_value, cells)):
                top = k
                break
    line, names = block[top]
    below = [cells for _, cells in reversed(block[:top])]
    return line, [
        Heading(name, tuple(cells[k] for cells in below if k < len(cells))) for k, name in enumerate(names)
    ]


def _rows_of_words(above: list[Row], body: list[Row], delimiter: str) -> list[tuple[int, list[str]]]:
    """The lines and cells of the rows that may head the columns, from the lowest up."""
    width = usual_width(body)
    block: list[tuple[int, list[str]]] = []
    for row in reversed(above[-4:]):
        cells = _fitted(row.text, width) if delimiter == " " else row.cells
        if _is_short_of_row_names(row, cells, body, delimiter):
            cells = ["", *cells]
        is_setting = any(map(is_value, row.filled[1:2])) and not Heading(row.filled[0]).is_time
        if is_setting and body[0].follows_gap:
            break
        if delimiter == " ":
            is_title = len(cells) > width or bool(_TITLE.search(row.text))
        else:
            is_title = len(row.filled) < 2 and bool(cells[0])
        covers_units = not block or not any(
            unit and not name for name, unit in zip_longest(cells, block[-1][1][:width])
        )
        is_heading = len(cells) > 1 and covers_units and not is_title
        if is_heading:
            block.append((row.line, cells))
        if block and (row.follows_gap or not is_heading):
            break
    return block


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(is_unit, filled)) > len(filled) and not any(Heading(c).names_time for c in filled)


def _fitted(text: str, width: int) -> list[str]:
    """The headings in a line where spaces may lie both between them and inside them."""
    words = split_cells(text, " ")
    with_units = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:/|in)\s+\S+)?", text)
    wide_apart = re.split(r"\s*[\t,;]\s*|\s{2,}", text.strip())
    ending_in_units = re.findall(r"\S[^(\[]*(?:[(\[][^)\]]*[)\]]|$)", text)
    splits = (words,) if '"' in text else (wide_apart, with_units, ending_in_units, words)
    return next((cells for cells in splits if len(cells) == width), words)


def _loose_headings(above: list[Row], first: Row, width: int) -> tuple[int | None, list[Heading]]:
    """Headings in a comment, as NumPy writes them, or with another delimiter. They may be a title."""
    for line, text in [(first.line - 1, first.comment), *((row.line, row.text) for row in above[-1:])]:
        headings = [Heading(cell) for cell in _fitted(text, width)]
        if _TITLE.search(text) or not any(heading.is_time for heading in headings):
            continue
        lead = headings[0]
        if len(headings) == width and (lead.is_time or lead.is_quantity or width > 2):
            return line, headings
        if not lead.is_time and len(headings) <= 2 * width:
            # They cannot be matched to the columns, but they cast doubt on time's coming first.
            return line, []
    return None, []


def _is_short_of_row_names(header: Row, names: list[str], body: list[Row], delimiter: str) -> bool:
    """R writes no heading over its row names, and nor does pandas when it prints."""
    if not all(len(row.cells) == len(names) + 1 for row in body) or not any(row.cells[-1] for row in body):
        return False
    labels = [row.cells[0] for row in body]
    is_quoted = all(re.match(r'"\d+"', row.text) and row.text.count('"') < 2 * len(row.cells) for row in body)
    if is_quoted or not any(map(is_value, labels)):
        return True
    # Whole numbers between commas may be the halves of numbers with decimal commas.
    if delimiter == "," and all(row.cells[-1].isdigit() and "." not in row.text for row in body):
        return False
    first = 0 if header.text.startswith(" ") and labels[0] == "0" else 1
    # Of a long table, the rows in the middle are not here.
    is_counted = all(label == str(k) for k, label in enumerate(labels[:100], start=first))
    return is_counted and any(is_value(row.cells[-1]) for row in body)
