"""The table that a notebook shows for a result."""

from collections.abc import Mapping, Sequence
from html import escape

from swarmtorch.analysis.diagnostics import diagnostic_cells, printed_diagnostics


def html_table(
    heading: Sequence[str],
    values: Mapping[str, float],
    errors: Mapping[str, float],
    tolerance: float,
    notes: Sequence[str],
) -> str:
    """The diagnostics with their errors, in a column for the whole and one for each species."""
    cells = diagnostic_cells(printed_diagnostics(values), errors, tolerance)
    names = dict.fromkeys(name for column in cells.values() for name in column)
    rows = [("th", ["", *(name or "the whole" for name in cells)])] * (len(cells) > 1)
    rows += [("td", [name, *(each.get(name, "") for each in cells.values())]) for name in names]
    body = "".join(
        f"<tr>{''.join(f'<{tag}>{escape(cell.strip())}</{tag}>' for cell in row)}</tr>"
        for tag, row in rows
    )
    above = "".join(f"<p><b>{escape(line)}</b></p>" for line in heading)
    below = "".join(f"<p>{escape(line)}</p>" for line in notes)
    return f"<div>{above}<table>{body}</table>{below}</div>"
