"""Values over the travel, as maps or as curves, and the map of a loop's peaks."""

from typing import Any

import numpy as np

from hal.arrays import Floats
from stagetune.reports.chart import INK, LIMIT, Card, Chart, Pen, colour, literal
from stagetune.reports.contents import Verdict
from tuner.analysis.limits import limits_db
from tuner.analysis.positions import position_grid
from tuner.analysis.result import describe_position
from tuner.analysis.travel import peak_map
from tuner.analysis.verdict import settle_premises

_HEAT = [[0, "#f3f8fc"], [0.45, "#9cc6e4"], [0.7, "#f7d488"], [1, "#c62f2f"]]


def travel_grid(points: Floats, side: int) -> Floats:
    return position_grid(points, {1: side**2 // 2 + 1, 2: side}.get(int((np.ptp(points, axis=0) > 0).sum())))


def travel_chart(variables: tuple[str, ...], grid: Floats, fields: dict[str, Floats], **style: Any) -> Chart:
    """One panel a field: a map if the grid is a rectangle in two variables, and else a plot along the first."""
    shown = _shown(grid)
    names = [variables[i] + " (m)" * (variables[i] in ("x", "y", "z")) for i in shown]
    if len(shown) == 1:
        chart = Chart(names[0], list(fields), columns=len(fields), height=320)
        mode = "lines" if len(np.unique(grid[:, shown[0]])) == len(grid) else "markers"
        for panel, values in enumerate(fields.values()):
            chart.line(panel, grid[:, shown[0]], values, Pen("", colour(0), width=2), mode=mode)
        return chart
    chart = Chart(names[0], [names[1]] * len(fields), columns=len(fields), height=400)
    (x, columns), (y, rows) = (np.unique(grid[:, i], return_inverse=True) for i in shown)
    for panel, (title, values) in enumerate(fields.items()):
        z = np.zeros((len(y), len(x)))
        z[rows, columns] = values
        start, end = chart.x_axis(panel)["domain"]
        chart.x_axis(panel)["domain"] = start, (end := end - 0.14 / len(fields))
        bar = {"x": end, "thickness": 12, "outlinewidth": 0, "title": {"text": literal(title), "side": "right"}}
        hover = "%{z:.4~g} at (%{x:.4~g}, %{y:.4~g})<extra></extra>"
        trace = {"type": "contour", "colorscale": "Viridis", "line": {"width": 0.3}, "ncontours": 14} | style
        chart.add(panel, x=x.tolist(), y=y.tolist(), z=z.tolist(), colorbar=bar, hovertemplate=hover, **trace)
    return chart


def peak_card(verdict: Verdict, of: str) -> Card | None:
    """A peak says nothing of an unstable loop, so only a stable one gets a map."""
    loop, result = verdict.loop, verdict.check
    if loop is None or result.travel is None:
        return None
    points, limits = loop.frfs.scheduling, limits_db(loop)
    grid = travel_grid(points, 17 if loop.frfs.response[0].size < 4000 else 9)
    first_line = settle_premises(loop, [axis.integrators for axis in result.axes], 0, 0.5).asymptote.first_line
    peaks_db = np.array([[peak.db for peak in pair] for pair in peak_map(loop, grid, first_line)])
    # One scale about the limit, so that red means over it and a flat map stays flat.
    low = min(peaks_db.min(), min(limits.values()) - 1)
    scale = {"zmin": float(low), "zmax": float(max(peaks_db.max(), max(limits.values()) + 1)), "colorscale": _HEAT}
    chart = travel_chart(
        result.variables, grid, {f"peak {name} (dB)": db for name, db in zip("ST", peaks_db.T)}, **scale
    )
    shown, drawn = _shown(grid), slice(500)
    for panel, name in enumerate("ST"):
        measured_db = np.array([getattr(point, name.lower()).nominal.db for point in result.points])[drawn]
        marks = {"mode": "markers", "marker": {"size": 8, "color": "white", "line": {"color": INK, "width": 1.5}}}
        x, y = points[drawn, shown[0]], measured_db if len(shown) == 1 else points[drawn, shown[1]]
        hover = {"text": [f"{db:.2f} dB" for db in measured_db], "hovertemplate": "%{text}<extra>measured</extra>"}
        chart.line(panel, x, y, Pen("measured point", INK), **marks, **hover)
        if len(shown) == 1:
            chart.line(panel, np.array([x.min(), x.max()]), np.full(2, limits[name]), LIMIT)
    error_db = result.travel.error_db
    caption = (
        "Predicted from responses that are interpolated between the measured points."
        + ("" if error_db is None else f" A point that is left out is missed by typically {error_db:.2f} dB.")
        + f" Most worth measuring next: {describe_position(result.variables, result.travel.next_position)}."
    )
    return Card(f"Peaks over the travel{of}", caption, {"": chart})


def _shown(grid: Floats) -> list[int]:
    counts = np.array([len(np.unique(column)) for column in grid.T])
    varying = np.flatnonzero(counts > 1).tolist()
    return varying if len(varying) == 2 and counts.prod() == len(grid) else varying[:1] or [0]
