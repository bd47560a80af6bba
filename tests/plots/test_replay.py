"""Which frames a replay keeps, how they are packed, and what they say."""

import base64
import json
import zlib

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events.bayesian import BayesianChoice
from bilevel_core.events.clusters import ClusterGeneration
from bilevel_core.plots import style
from bilevel_core.plots.bayesian.replay import bayesian_replay
from bilevel_core.plots.layers import line
from bilevel_core.plots.mappings.replay import clusters_replay
from bilevel_core.plots.replay import MOST_FRAMES, Frame, Panel, Replay


@pytest.mark.parametrize("count", [1, 7, MOST_FRAMES, MOST_FRAMES + 1, 1000])
def test_a_long_run_is_thinned_evenly_and_keeps_its_ends_and_moments(count):
    steps = range(1, count + 1)
    marked = {steps[count // 3]: "a", steps[count // 7]: "b"}
    kept = Replay("Step", steps, Frame, marked, rest=steps[count // 3]).kept_steps()
    assert kept[0] == steps[count // 3] and {1, count, *marked} <= set(kept)
    assert len(kept) == count if count <= MOST_FRAMES else MOST_FRAMES / 2 <= len(kept) <= MOST_FRAMES
    assert np.diff([0, *sorted(kept)]).max() <= 1 + 2 * count / MOST_FRAMES
    assert np.diff([0, *sorted(kept[:20])]).max() <= 1 + count / 4


@pytest.mark.parametrize(("offset", "precision"), [(0, "f4"), (1e9, "f8")])
def test_a_curve_is_packed_in_single_precision_only_if_that_keeps_its_shape(offset, precision):
    y = offset + np.sin(np.arange(1000.0))
    frame = Frame([[Panel("curve", style.figure([line(np.arange(1000), y, {})]))]])
    unpacked = json.loads(zlib.decompress(base64.b64decode(Replay("Step", [1], lambda _: frame).packed(1))))
    sent = unpacked["rows"][0][0]["figure"]["data"][0]["y"]
    assert sent["dtype"] == precision
    assert np.abs(np.frombuffer(base64.b64decode(sent["bdata"]), precision) - y).max() < 1e-6


def test_bayesian_rests_on_doubt_and_keeps_an_exploring_star_off_the_acquisition():
    problem = bl.get_problem("mersha-dempe")
    trace = bl.solve(problem, "bobp", seed=1, budget=bl.Budget(upper=20), check=False)._trace
    replay = bayesian_replay(trace)

    def chart(number):
        panel = replay.draw(number).rows[1][0]
        return {layer.name: layer for layer in panel.figure.data}, panel.words

    def doubt(number):
        upper, lower = np.split(chart(number)[0]["± 2σ"].y, 2)
        return np.median(upper - lower[::-1])

    assert doubt(replay.rest) > 5 * doubt(replay.steps[-1])
    layers, words = chart(replay.rest)
    assert layers["Next"].yaxis == "y2" and "its best allowed point" in words
    exploring = next(record.event for record in trace.records(BayesianChoice) if record.event.exploring)
    layers, words = chart(exploring.samples + 1)
    assert "Next" not in layers and layers["Next, exploring"].yaxis != "y2" and "emptiest" in words


def test_tceas_savings_are_those_up_to_the_frame():
    trace = bl.solve(bl.get_problem("smd1"), "tcea", seed=1, budget=bl.Budget(upper=300), check=False)._trace
    skipped = np.cumsum([(~record.event.solved).sum() for record in trace.records(ClusterGeneration)])
    replay = clusters_replay(trace)
    assert skipped[-2] > 0
    for number in replay.steps[-3:-1]:
        assert f"saved {skipped[number - 1]} (" in replay.draw(number).rows[0][0].words
