"""What being drawable costs a BOBP run that nobody watches, beside what drawing every step would cost."""

import time

import bilevel_core as bl
from bilevel_core.events import Event
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.plots.bayesian.step import bayesian_step, step_numbers
from bilevel_core.plots.bayesian.surfaces import surface_figure
from bilevel_core.solving.driver import Run

SEEDS = range(1, 4)


class TimedRun(Run):
    """Times the keeping of BOBP's own events, which is all that a run does for the page."""

    recording_seconds = 0.0

    def _record(self, event: Event) -> None:
        began = time.process_time()
        super()._record(event)
        if isinstance(event, BayesianChoice | BayesianSamples):
            self.recording_seconds += time.process_time() - began


def main() -> None:
    problem = bl.get_problem("tp5")
    bl.solve(problem, "bobp", seed=0, budget=bl.Budget(upper=8), check=False)  # loads GPyOpt
    searching = recording = drawing = 0.0
    steps = 0
    for seed in SEEDS:
        run = TimedRun(problem, "bobp", seed=seed, check=False)
        began = time.process_time()
        run.execute()
        ended = time.process_time()
        for number in step_numbers(run.trace):
            step = bayesian_step(run.trace, number)
            for quantity in ("mean", "deviation", "acquisition"):
                surface_figure(step, quantity).to_json()
            steps += 1
        searching += ended - began
        recording += run.recording_seconds
        drawing += time.process_time() - ended
    print(f"A step of BOBP on TP5 takes {1000 * searching / steps:.0f} ms of CPU time.")
    print(f"Recording its model is {recording / searching:.2%} of that.")
    print(
        f"Drawing its three surfaces, which only a page does, takes {drawing / searching:.1f} times as long."
    )


if __name__ == "__main__":
    main()
