"""The elimination step by step, as HTML that needs no script and nothing from outside."""

import base64
import html
import uuid
from collections.abc import Iterable, Sequence

import numpy as np

from ....algebra import printing
from ..geometry import Placed
from ..page import Page, framed, legend_alone, steps_done
from ..panels import Panel, Unit
from .image import image

#: In points.
_FORMULA_WIDTH = 300
_ZOOM = 1.2
#: The radio buttons come first, so that the chosen one can show the elements after it.
_STYLE = """
#ID {background: white; color: black; padding: 8px; font-family: sans-serif; position: relative}
#ID > input {position: absolute; opacity: 0}
#ID label {display: inline-block; margin: 2px; padding: 3px 10px; border: 1px solid #888;
  border-radius: 4px; cursor: pointer}
#ID .sides {display: flex; flex-wrap: wrap; gap: 24px; align-items: flex-start; margin-top: 8px}
#ID .graph, #ID .names, #ID .turn {display: none}
#ID img {max-width: 100%; margin: 0}
#ID p {margin: 4px 0}
"""


def _image(page: Page, described: str) -> str:
    """As an image, nothing in it can act on the page."""
    data = base64.b64encode(image(page, "svg", _ZOOM)).decode()
    return f'<img alt="{html.escape(described)}" src="data:image/svg+xml;base64,{data}">'


def _listed(units: Iterable[Unit]) -> str:
    return ", ".join(str(op) for unit in units for op in unit)


def _heading(panel: Panel) -> str:
    done = steps_done(panel).capitalize()
    return f"{done}: next remove {_listed(panel.leaving)}" if panel.leaving else done


def fragment(panels: Sequence[Placed], grey: bool) -> str:
    """A <div> with one button for each panel. Its ids are unique, so a page may show it twice."""
    own, last = f"gaussgraph-{uuid.uuid4().hex}", len(panels) - 1
    bounds = np.array([placed.bounds() for placed in panels])
    frame = np.array([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)])
    rules, inputs, buttons, graphs, names = [_STYLE.replace("ID", own)], [], [], [], []
    for k, placed in enumerate(panels):
        panel, chosen = placed.panel, f"#{own}-{k}:checked ~"
        checked = " checked" if k == 0 else ""
        inputs.append(f'<input type="radio" name="{own}" id="{own}-{k}"{checked}>')
        buttons.append(f'<label for="{own}-{k}" class="to{k}">{panel.step}</label>')
        turns = [(max(k - 1, 0), "back"), (min(k + 1, last), "next")]
        buttons[:0] = [
            f'<label for="{own}-{n}" class="turn {word} at{k}">{word}</label>' for n, word in turns
        ]
        picture = _image(framed(placed, frame, grey), _listed(v.unit for v in panel.vertices))
        graphs.append(
            f'<div class="graph at{k}"><p>{html.escape(_heading(panel))}</p>{picture}</div>'
        )
        if panel.definitions:
            text = "; ".join(f"{x.symbol} = {printing.text(x.value)}" for x in panel.definitions)
            listed = _image(legend_alone(panel, _FORMULA_WIDTH), text)
            names.append(f'<div class="names from{k}">{listed}</div>')
        shown = [f".graph.at{k}", *(f".from{n}" for n in range(k + 1))]
        rules.append(
            ", ".join(f"{chosen} .sides {x}" for x in shown) + " {display: block !important}"
        )
        rules.append(f"{chosen} .buttons .turn.at{k} {{display: inline-block !important}}")
        rules.append(f"{chosen} .buttons .to{k} {{background: #333; color: white}}")
    return (
        f'<div id="{own}"><style>{chr(10).join(rules)}</style>{"".join(inputs)}'
        f'<div class="buttons">{"".join(buttons)}</div><div class="sides">'
        f"<div>{''.join(graphs)}</div><div>{''.join(names)}</div></div></div>"
    )


def document(body: str) -> str:
    """A whole HTML page."""
    head = '<meta charset="utf-8"><title>Elimination</title>'
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
