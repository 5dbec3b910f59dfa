"""One self-contained HTML page for a result. Whatever comes from the case is escaped."""

import base64
import io
import warnings
from collections.abc import Iterator
from html import escape

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from glpatch.report import charts, summary
from glpatch.report.maps import field_map, planes_of
from glpatch.results.study import Study

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2430; background: white; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccd }
figure { display: inline-block; margin: .5rem 0; vertical-align: top; max-width: 100% }
figcaption { font-weight: 600 }
img { max-width: 100% }
.table { max-height: 22rem; overflow: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #e4e6ee }
th { position: sticky; top: 0; background: #eef0f6 }
th:first-child, td:first-child { text-align: left }
.good, .bad { padding: .6rem 1rem; border-left: 4px solid }
.good { background: #eaf6ec; border-color: #2e8540 }
.bad { background: #fdf1e3; border-color: #c25a00 }
"""
_SENSITIVITY_MAPS, _QUANTITY_CHARTS = 4, 40


def page(study: Study) -> str:
    title = escape(study.record.title or "glpatch result")
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        body = "\n".join([*_overview(study), *_maps(study), *_quantities(study), *_run(study)])
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>\n'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
        f"<body><h1>{title}</h1>\n{body}\n</body></html>\n"
    )


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _table(rows: summary.Table) -> str:
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f'<div class="table"><table>{"".join(lines)}</table></div>'


def _figure(figure: Figure, caption: str) -> str:
    figure.savefig(stream := io.BytesIO(), format="png", dpi=130)
    source = "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
    image = f'<img width="{figure.get_figwidth() * 94:.0f}" alt="{escape(caption)}" src="{source}">'
    return f"<figure><figcaption>{escape(caption)}</figcaption>{image}</figure>"


def _overview(study: Study) -> Iterator[str]:
    yield _paragraph(summary.verdict(study), "good" if study.record.converged else "bad")
    yield from (_paragraph(f"Warning: {text}.", "bad") for text in summary.warnings_of(study))
    sizes = summary.extent(len(study.regions) - 1, len(study.variables))
    yield _paragraph(f"{sizes}, method {study.record.method}.")


def _maps(study: Study) -> Iterator[str]:
    planes, components = planes_of(study), study.regions[0].space.components

    def draw(fields: list[np.ndarray], row: int, colours: str, caption: str) -> Iterator[str]:
        for component in range(components):
            figure = field_map(planes, [field[row] for field in fields], component, colours)
            yield _figure(figure, caption + f", component {component + 1}" * (components > 1))

    yield "<h2>Fields</h2>"
    yield _paragraph("Grey lines outline the patches. Holes, and patches that return no field, are blank.")
    moments = [r.at_nodes(lambda e: np.stack([e.mean, np.sqrt(e.variance)])) for r in study.fields]
    yield from draw(moments, 0, "viridis", "Mean")
    if study.variables:
        yield from draw(moments, 1, "magma", "Standard deviation")
    if not study.variables or study.inputs.sampled:
        return
    yield "<h2>Sensitivity</h2>"
    yield _paragraph("The variance that a variable causes alone, over the largest variance in the domain.")
    names, sensitivity = study.most_influential(_SENSITIVITY_MAPS), study.sensitivity(None)
    if len(study.variables) > len(names):
        strongest = [r.at_nodes(lambda e: sensitivity(e).max(axis=0, keepdims=True)) for r in study.fields]
        yield from draw(strongest, 0, "inferno", "To the strongest variable at each point")
    fields = [region.at_nodes(study.sensitivity(names)) for region in study.fields]
    for row, name in enumerate(names):
        yield from draw(fields, row, "inferno", f"To {name}")


def _quantities(study: Study) -> Iterator[str]:
    if not study.quantities:
        return
    table, sentences = summary.quantity_table(study)
    yield from ["<h2>Quantities</h2>", _table(table), *map(_paragraph, sentences)]
    for name, quantity in list(study.quantities.items())[: _QUANTITY_CHARTS * bool(study.variables)]:
        yield _figure(charts.distribution(study, quantity), name)
    if len(study.quantities) > _QUANTITY_CHARTS:
        yield _paragraph(f"Only the first {_QUANTITY_CHARTS} quantities are drawn.")


def _run(study: Study) -> Iterator[str]:
    yield from ["<h2>The run</h2>", _table(summary.region_table(study))]
    yield _figure(charts.convergence(study), "Convergence and timings")
    if study.variables and not study.inputs.sampled:
        yield _figure(charts.partial_degrees(study), "Highest degree of each variable, by region")
    yield _paragraph(summary.timing(study))
    yield _paragraph(", ".join(f"{name} {version}" for name, version in study.record.versions.items()))
