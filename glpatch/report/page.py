"""One self-contained HTML page for a result: the answers, the inputs, the fields, the model and the run."""

import base64
import hashlib
import json
import warnings
from collections.abc import Iterator
from datetime import datetime
from importlib.resources import files
from typing import Any

import matplotlib
import numpy as np

from glpatch.report import charts, summary
from glpatch.report.answers import Facts, answers, marks
from glpatch.report.fields import is_displacement, pictures, require_displacement
from glpatch.report.inputs import inputs
from glpatch.report.markup import bars, chart, escape, figure, heading, paragraph, row, table
from glpatch.report.model import model
from glpatch.report.probabilities import design_verdict, unsolvable_sentences
from glpatch.report.scene import Scene
from glpatch.results.study import Study

_SCRIPTS = ("raster.js", "panels.js", "viewer.js")

_WIDE = 2.2
"""A part this many times as wide as high gets the page's full width, and one as tall a third of it."""


def page(study: Study, deformed: float | None = None, text: str | None = None) -> str:
    """Write the page.

    Args:
        deformed: It then opens on the shape moved by this times the mean displacement.
        text: That of the case file, if there is one.
    """
    require_displacement(study, deformed)
    title = escape(study.record.title or "glpatch result")
    reason = summary.withheld(study)
    shown = {} if reason else study.quantities
    facts = {name: summary.quantity_facts(study, quantity) for name, quantity in shown.items()}
    with matplotlib.rc_context(charts.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        sections = [
            *_verdict(study),
            *([paragraph(f"{reason}.", "bad")] if reason else answers(study, facts)),
            *inputs(study),
            *_fields(study, facts, deformed),
            *model(study, text),
            *_run(study),
        ]
    script = '"use strict";\n' + "\n".join(map(_resource, _SCRIPTS))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser then fetches nothing, and runs no script but this one.
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return "\n".join(
        [
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<style>{_resource('style.css')}</style></head>\n<body><h1>{title}</h1>",
            *sections,
            f"<script>{script}</script></body></html>\n",
        ]
    )


def _resource(name: str) -> str:
    return files("glpatch.report").joinpath(name).read_text(encoding="utf-8")


def _verdict(study: Study) -> Iterator[str]:
    """Only a verdict on the design is green, and only if nothing casts doubt on it."""
    cautions = summary.warnings_of(study)
    if not study.is_cut_short and (judged := design_verdict(study)):
        yield paragraph(judged[1], "good" if judged[0] == "passes" and not cautions else "bad")
    if study.supplement.unsolvable:
        *facts, consequence = map(str.strip, unsolvable_sentences(study))
        yield paragraph(f"{'; '.join(facts)}. {consequence}", "bad")
    yield from (paragraph(f"Warning: {text}.", "bad") for text in cautions)
    scope = "This concerns the solver's accuracy, and is no verdict on the design."
    yield paragraph(f"{summary.verdict(study)} {scope}", "solver" if study.record.converged else "bad")


def _fields(study: Study, facts: dict[str, Facts], deformed: float | None) -> Iterator[str]:
    yield heading(2, "Fields")
    if not any(len(region.material.dofmap) for region in study.fields):
        yield paragraph("No region has a field to draw.")
        return
    moments = [region.moments for region in study.fields]
    scene = Scene(study.fields, study.regions[1:])
    drawn = list(pictures(study, moments))
    data = scene.packed(drawn, [mean for mean, _ in moments] if is_displacement(study) else None)
    lower, upper = np.array(data["bounds"])
    solid = len(lower) == 3
    marked = [mark for listed in marks(facts).values() for mark in listed]
    notes = [
        f"The part measures {' × '.join(f'{side:.4g}' for side in upper - lower)}.",
        "Lines mark the patches, and the pictures of means name them.",
        "Holes, and patches that return no field, are blank.",
        f"Letters mark where the extremes occur{', even out of sight' * solid}." * bool(marked),
        "Drag to turn the part, and hold Shift to move it." * solid,
        "Point at a field to read it, and double-click to zoom in. Colours then span what is in sight.",
        "Fine meshes are drawn thinned; the exported file has every node." * scene.thinned,
    ]
    yield paragraph(" ".join(filter(None, notes)), "note")
    advice = paragraph("To see the fields, open this file in a browser, with JavaScript on.", "bad")
    yield f"<noscript>{advice}</noscript>"
    viewer = '<div class="viewer"></div>'
    aspect = (upper[0] - lower[0]) / (upper[1] - lower[1])
    columns = "wide" if solid or aspect > _WIDE else "pairs" if aspect > 1 / _WIDE else ""
    yield row((figure(p.title, viewer + paragraph(p.note, "note"), "field") for p in drawn), columns)
    yield _json("scene", data | {"deformed": deformed, "marks": marked})


def _json(name: str, data: dict[str, Any]) -> str:
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def _run(study: Study) -> Iterator[str]:
    record = study.record
    yield heading(2, "The run")
    sizes = summary.extent(len(study.regions) - 1, len(study.variables))
    date = study.supplement.date
    ended = f" It ended on {datetime.fromisoformat(date):%Y-%m-%d at %H:%M %Z}." if date else ""
    yield paragraph(f"{sizes}, method {record.method}, seed {record.options['seed']}.{ended}")
    yield paragraph(f"{summary.timing(study)}.")
    yield from (paragraph(f"Note: {note}.", "note") for note in record.notes)
    yield table(summary.worst_first(study))
    total = sum(record.seconds.values()) or 1
    times = [
        (activity, [seconds / total], f"{seconds:.1f} s") for activity, seconds in record.seconds.items()
    ]
    parts = [chart("Convergence", charts.convergence(study)), figure("Time on rank 0", bars(times))]
    if study.variables and not study.inputs.sampled:
        parts.append(chart("Highest degree of each variable, by region", charts.partial_degrees(study)))
    yield row(parts)
    yield paragraph(", ".join(f"{name} {version}" for name, version in record.versions.items()), "note")
