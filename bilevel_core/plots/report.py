"""A result and its charts as one HTML file that needs no network."""

import json
from html import escape

from plotly.offline import get_plotlyjs

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.events import Best
from bilevel_core.paths import ASSETS
from bilevel_core.plots import style
from bilevel_core.plots.answer import notes_html, tables_html
from bilevel_core.plots.overview import Chart, overview, replays
from bilevel_core.plots.replay import MOST_BYTES, Replay
from bilevel_core.problem import Problem
from bilevel_core.result import Result
from bilevel_core.solving.assessment import Assessment, assess
from bilevel_core.solving.summary import cost_and_end, thinning_note

# The browser itself then refuses any request that the file might make.
_OFFLINE = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
_STYLES = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: {style.INK}; background: {style.PAPER};
  max-width: 1200px; margin: 1.5rem auto; padding: 0 1.5rem; overflow-wrap: anywhere; }}
h1 {{ font-size: 1.6rem; margin: 0; }}
h2 {{ font-size: 1.2rem; }}
.verdict {{ padding: .6rem 1rem; border-left: 5px solid {style.GREY}; background: #f3f4f6; }}
.verdict.good {{ border-color: {style.GREEN}; background: #e6f5ef; }}
.verdict.caution {{ border-color: {style.ORANGE}; background: #fdf6e0; }}
.verdict.bad {{ border-color: {style.RED}; background: #fde9e6; }}
.grid {{ display: grid; gap: 1.5rem 2rem; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 440px), 1fr)); }}
figure {{ margin: 0; min-width: 0; break-inside: avoid; }}
figcaption {{ font-size: .9rem; color: #555b66; }}
pre {{ padding: 1rem; background: #f3f4f6; white-space: pre-wrap; }}
"""


def report_html(result: Result, label: str = "", repeat: str = "", problem: Problem | None = None) -> str:
    """The verdict, the answer, the replays and every chart of `overview`.

    `repeat` is code that repeats the run. `problem` adds each follower's f and the constraints that bind.
    """
    info, assessment = result._trace.info, assess(result)
    subject = f"{algorithm_label(result.algorithm)} on {info.problem}, seed {result.seed}"
    parts = [
        f"<h1>{escape(label or subject)}</h1>",
        f"<p>{escape(subject)}</p>" if label else "",
        _verdict(assessment),
        f"<h2>{'The answer' if assessment.is_answer else 'Where the search ended'}</h2>",
        f"<p><b>F = {result.F:.8g}, f = {result.f:.8g}</b></p>",
        tables_html(result),
        notes_html(problem, result) if problem and assessment.is_answer else "",
        "<h2>The run</h2>",
        *(f"<p>{escape(sentence)}</p>" for sentence in _account(result)),
        _players(list(replays(result._trace))),
        f'<div class="grid">{"".join(map(_figure, overview(result._trace)))}</div>',
        f"<h2>Repeat this run</h2><pre>{escape(repeat)}</pre>" if repeat else "",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_OFFLINE}">'
        f"<title>{escape(label or subject)} · Bilevel Lab</title><style>{_STYLES}</style>"
        f"<script>{get_plotlyjs()}</script></head>\n<body>{''.join(parts)}</body></html>\n"
    )


def _verdict(assessment: Assessment) -> str:
    lines = (f"<br><em>{escape(asked)}</em> {escape(said)}" for asked, said in assessment.lines.items())
    return f'<p class="verdict {assessment.tone}"><b>{escape(assessment.headline)}</b>{"".join(lines)}</p>'


def _account(result: Result) -> list[str]:
    sentences = [cost_and_end(result)]
    if result.error:
        sentences.append(str(result.error))
    if (stride := result._trace.stride(Best)) > 1:
        sentences.append(thinning_note(stride))
    return [*sentences, *result.findings]


def _figure(chart: Chart) -> str:
    config = {"displaylogo": False, "modeBarButtons": [["zoom2d", "pan2d", "resetViews", "toImage"]]}
    plot = chart.figure.to_html(config, full_html=False, include_plotlyjs=False, div_id=f"chart-{chart.name}")
    return f"<figure>{plot}<figcaption>{escape(chart.how_to_read)}</figcaption></figure>"


def _players(shown: list[Replay]) -> str:
    if not shown:
        return ""
    outlines = json.dumps([replay.outline() | {"frames": _frames(replay)} for replay in shown])
    styles, *scripts = ((ASSETS / name).read_text("utf-8") for name in ("chart.css", "chart.js", "replay.js"))
    player = 'new Player(document.getElementById("replay"), outline.label)'
    start = f"for (const outline of {outlines}) {player}.load(outline);".replace("<", r"\u003c")
    return (
        f'<style>{styles}</style><div id="replay"></div><script>{"".join(scripts)}{start}</script>'
        "<h2>At the end of the run</h2>"
    )


def _frames(replay: Replay) -> list[tuple[int, str]]:
    frames, size = [], 0
    for step in replay.kept_steps():
        frames.append((step, replay.packed(step)))
        if (size := size + len(frames[-1][1])) >= MOST_BYTES:
            break
    return frames
