"""Records links that hold every URL parameter and every choice of every page, with what each link does.

At a release: python -m tests.support.record_links tests/data/release-VERSION
It writes links.jsonl, and links.sqlite with the saved runs that they name. It fails if it has missed a
parameter that a page reads or a value that a choice offers: then add to `_starting_points`.
"""

import json
import os
import sqlite3
import sys
import tempfile
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlencode

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.saved import SavedRun
from pages.widgets import fields, memory
from pages.widgets.demos import DEMOS
from pages.widgets.packing import pack
from tests.support.links import follow, parts_of

TYPED = ProblemSpec(
    "Péage",
    {
        "name": "Péage",
        "upper": {"variables": {"toll": [0, 10]}, "maximize": "toll * trips"},
        "lower": {"variables": {"trips": [0, 10]}, "maximize": "(9 - trips - toll) * trips"},
    },
    "formula",
)
MARKET = ProblemSpec("mec", {"distances_m": [210, 340], "data_kbit": [3.2, 8.6], "deadline_s": 1.5})
WIDE = ProblemSpec("smd1", {"n_upper": 3, "n_lower": 3})
USERS = "name,distance (m),data (kbit)\nAïcha,210,3.2\nBo,340,8.6\n"
EXPERIMENT = """
name = "Stored"
problems = [{ names = ["smd1", "smd2"], sizes = [[2, 3], [3, 3]] }]
algorithms = ["bl-cma-es", "drc-cma-es"]
seeds = 1
budget = { upper = 10 }
check = false
"""
# id: page, problem, algorithm, leader evaluations
SAVED = {
    "typed": ("Your problem", TYPED, "bl-cma-es", 10),
    "solve": ("Solve", WIDE, "bl-cma-es", 10),
    "drc": ("Allocation", WIDE, "drc-cma-es", 40),
    "go": ("Grouping", WIDE, "go-bl-cma-es", 60),
    "bobp": ("Bayesian", WIDE, "bobp", 4),
    "bleaq": ("Mappings", WIDE, "bleaq2", 70),
    "tcea": ("Mappings", WIDE, "tcea", 120),
    "market": ("Edge pricing", MARKET, "bl-cma-es", 10),
}
MOST_PASSING_CHOICES = 12
"""Of a longer list that comes from data, such as users, two entries stand for all."""


def _packed(spec):
    return "packed-" + pack(json.dumps(asdict(spec), separators=(",", ":")).encode())


def _fixed_links():
    """Links that are recorded as they stand."""
    for demo in DEMOS:
        yield _link(demo.page.replace(" ", "_"), demo.settings)
    yield from ("Compare?tour=11", "Tour?chapter=bobp&round=2&tries=1,2.5&guess=1")
    yield "Solve?problem=smd2&upper=10&lower=10&algorithm=drc-cma-es&option.cooperation=false&start=1"
    yield from ("Mappings?problem=smd1&start=1", "Mappings?view=contest&tied=m-tp1&start=1")
    yield from ("Mappings?algorithm=tcea", "Solve?log=1&overlay=0", "Solve?problem=file-given")
    for route in ("Solve", "Allocation", "Grouping", "Bayesian", "Mappings", "Your_problem"):
        yield f"{route}?problem={_packed(TYPED)}&start=1"
    for route in ("Grouping", "Edge_pricing"):
        yield f"{route}?problem={_packed(MARKET)}&start=1"
    yield f"Edge_pricing?users={pack(USERS.encode('utf-8-sig'))}&capacitance=2e-27&start=1"
    yield from ("Your_problem?problem=example-disconnected&start=1", "Runs?label=bobp")
    yield from (f"{page.replace(' ', '_')}?run={name}" for name, (page, *_) in SAVED.items())
    yield "Grouping?run=go,solve"
    yield f"Compare?experiment=own&problem={_packed(TYPED)}&problems={_packed(TYPED)}&start=1"
    yield "Compare?experiment=drc&size=full&only=SMD1|10%2B10|DRC-CMA-ES&seeds=2&start=1"
    yield (
        "Compare?experiment=own&name=Mine&problems=smd3,tp1&sizes=3%2B4&algorithms=blma,bobp:k%3D3"
        "&own_seeds=2&upper_budget=50&target=0.01&tolerance=0.5&relative=true&statistic=mean&start=1"
    )


def _starting_points(experiment, recorder):
    """Links from which to vary every control that they show and do not set."""
    yield from (f"Solve?algorithm={name}&problem=smd2&view=Progress&start=1" for name in bl.algorithm_names())
    yield "Solve?algorithm=bl-cma-es&view=Problem"
    for start in ("Solve?view=Landscape&", "Your_problem?"):
        yield f"{start}problem={_packed(TYPED)}&run=typed&algorithm=bl-cma-es"
    yield "Solve?view=Landscape&problem=smd1&upper=3&lower=3&run=solve&up=-1"
    yield "Solve?view=Landscape&problem=smd1&upper=3&lower=3&across=1"
    yield "Solve?view=Landscape&problem=m-tp1&across=1&up=2"
    yield from (f"{route}?problem=smd2&start=1" for route in ("Allocation", "Bayesian"))
    yield from ("Grouping?problem=smd2&view=Links&algorithm=go-bl-cma-es&start=1", "Grouping?run=go&seed=2")
    yield from ("Your_problem?algorithm=bl-cma-es&start=1", "Your_problem?seed=2")
    yield from ("Bayesian?run=bobp&across=2", "Bayesian?run=bobp&up=3")
    yield from ("Mappings?view=bleaq&problem=smd2&algorithm=bleaq2", "Mappings?view=bleaq&run=bleaq")
    yield from ("Mappings?view=contest", "Mappings?view=tcea&problem=smd2")
    yield from ("Mappings?view=tcea&run=tcea&across=2", "Mappings?view=tcea&run=tcea&up=3")
    market = "Edge_pricing?typed=false&limit_capacity=false&view="
    yield "Edge_pricing?view=Solvers&typed=true&limit_capacity=true&start=1"
    yield from (market + view for view in ("Equilibrium", "Demand", "Users"))
    sweep = f"{market}Sweep&points=2&n_users=2"
    yield f"{sweep}&sweep=reward&against=max_price"
    names = recorder.offered["sweep"][0]
    pairs = zip(names, [*names[1:], "none"], strict=True)
    yield from (f"{sweep}&sweep={name}&against={other}" for name, other in pairs)
    yield f"{sweep}&sweep=reward&against={names[0]}"
    for view in ("overview", "table", "convergence", "targets", "scaling"):
        yield f"Compare?experiment={experiment}&view={view}"
    yield from ("Compare?experiment=drc&view=targets", "Compare?view=targets&size=quick")
    yield "Compare?experiment=bobp&view=overview"
    yield "Compare?experiment=go&size=full&view=overview&measure=evaluations"
    yield "Compare?experiment=own&view=targets&algorithm=drc-cma-es"
    yield "Compare?experiment=own&view=targets"
    yield "Runs"


def _link(route, query):
    return f"{route}?{urlencode(query, safe=',:|')}" if query else route


class Recorder:
    def __init__(self):
        self.effects = {}
        self.offered = {}
        """The last page's controls by name: values to try, the default, and whether every value counts."""
        self.wanted, self.read = set(), set()
        self.tried = set()
        """Holds (route, name) for a value that is not the default, and (name, value)."""

    def record(self, link):
        self.offered, (route, query) = {}, parts_of(link)
        with (
            patch.object(fields, "choice", _spied(fields.choice, self._choice)),
            patch.object(fields, "several", _spied(fields.several, self._several)),
            patch.object(fields, "switch", _spied(fields.switch, self._switch)),
            patch.object(fields, "_number", _spied(fields._number, self._number)),
            patch.object(memory, "recall", _spied(memory.recall, lambda name: self.read.add((route, name)))),
        ):
            effects = follow(link)
        assert "faults" not in effects, (link, effects)
        before = len(self.tried)
        for name, text in query.items():
            if name not in self.offered:
                self.tried.add((route, name))
            elif effects.get("controls", {}).get(name) == text:
                self.tried |= {(name, part) for part in text.split(",")}
                self.tried |= {(route, name)} if text != self.offered[name][1] else set()
        self.effects[link] = effects
        return len(self.tried) > before

    def vary(self, link):
        route, query = parts_of(link)
        self.record(link)
        offered = self.offered
        self.wanted |= {
            (name, part)
            for name, (values, _, listed) in offered.items()
            for part in ",".join(values).split(",")
            if listed
        }
        while changes := self._untried(route, query, offered):
            if not self.record(varied := _link(route, query | changes)):
                del self.effects[varied]
                return
            self.effects.pop(link, None)  # a varied link says all that its starting point does

    def _untried(self, route, query, offered):
        changes = {}
        for name, (values, default, listed) in offered.items():
            new = [value for value in values if listed and (name, value.split(",")[0]) not in self.tried]
            if (route, name) not in self.tried:
                new = [value for value in (*new, *values) if value != default]
            if new and name not in query:
                changes[name] = new[0]
        return changes

    def missed(self):
        """The options form is the same on every page, and so is the frame, which reads three names."""
        names = {name for _, name in self.tried & self.read}
        anywhere = {
            name for name in names if name in ("tour", "run", "problem") or name.startswith("option.")
        }
        return sorted(pair for pair in (self.wanted | self.read) - self.tried if pair[1] not in anywhere)

    def _offer(self, name, values, default, listed=False):
        self.offered[name] = values, default, listed

    def _choice(self, _label, name, options, default, drop_stale=False, **_):
        values = [text for text in map(memory.as_text, options) if text and not text.startswith("packed-")]
        passing = drop_stale and len(values) > MOST_PASSING_CHOICES
        self._offer(name, values[:2] if passing else values, memory.as_text(default), listed=True)

    def _several(self, _label, name, options, default=(), **_):
        chunks = [",".join(options[first : first + 6]) for first in range(0, len(options), 6)]
        self._offer(name, chunks, ",".join(default), listed=True)

    def _switch(self, _label, name, default=False, **_):
        self._offer(name, [memory.as_text(not default)], memory.as_text(default))

    def _number(self, _label, name, default, limits, *_):
        low, high = limits
        near = (default + 1, default - 1) if isinstance(low, int) and default is not None else ()
        near = near or ((default * 1.1, default * 0.9, 0.5) if default is not None else (7, 0.5, low))
        values = [type(low)(float(f"{value:.9g}")) for value in near]
        value = next(value for value in values if low <= value <= high and value != default)
        self._offer(name, [str(value)], str(default))


def _spied(function, spy):
    def both(*arguments, **keywords):
        spy(*arguments, **keywords)
        return function(*arguments, **keywords)

    return both


def _fill_store(scratch):
    """Returns the id of the stored experiment."""
    (file := Path(scratch, "stored.toml")).write_text(EXPERIMENT)
    assert main(["compare", str(file)]) == 0
    store = Store()
    for name, (page, problem, algorithm, upper) in SAVED.items():
        spec = RunSpec(problem, algorithm, seed=3, budget=bl.Budget(upper=upper), check=False)
        store.save(SavedRun(name, spec, spec.prepare().execute(), label=name, page=page))
    return store.experiments.owned_by(None)[0].id


def record(folder, scratch):
    os.environ["BILEVEL_HOME"] = scratch
    experiment, recorder = _fill_store(scratch), Recorder()
    with closing(sqlite3.connect(Store().path)) as database:
        database.execute("VACUUM INTO ?", (str(folder / "links.sqlite"),))
    for link in _starting_points(experiment, recorder):
        recorder.vary(link)
    for link in _fixed_links():
        recorder.record(link)
    lines = [json.dumps({"link": link, **effects}) + "\n" for link, effects in recorder.effects.items()]
    (folder / "links.jsonl").write_text("".join(lines), encoding="utf-8")
    assert not recorder.missed(), recorder.missed()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(sys.argv[1]), temporary)
