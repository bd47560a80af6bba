"""The work of `bilevel compare`."""

import argparse
import io
import os
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from bilevel_core.cli.progress import ProgressLine
from bilevel_core.errors import EXIT_STOPPED, InputError, counted, whole_number
from bilevel_core.runs.experiments.cluster import DaskExecutor
from bilevel_core.runs.experiments.damage import sound
from bilevel_core.runs.experiments.executors import Executor, ProcessExecutor, local_cores
from bilevel_core.runs.experiments.exports import TABLE_FORMATS, rows_csv, rows_json
from bilevel_core.runs.experiments.files import load_experiment, ready_experiments
from bilevel_core.runs.experiments.notes import damage_note
from bilevel_core.runs.experiments.plan import MAX_SEEDS, Experiment, Selection
from bilevel_core.runs.experiments.results import Results
from bilevel_core.runs.experiments.running import Standing, run_missing
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id, restored
from bilevel_core.runs.experiments.tables import full_table, measure_table, summary_table
from bilevel_core.runs.store import Store

_ROW_FORMATS = {".json": (rows_json, "utf-8"), ".csv": (rows_csv, "utf-8-sig")}
_FAILURES_SHOWN = 5


def compare(arguments: argparse.Namespace) -> int:
    path = arguments.rows
    # Unlike Path's, the tests of os.path do not raise in a folder that may not be entered.
    if path and (path.suffix.lower() not in _ROW_FORMATS or not os.path.isdir(path.parent)):  # noqa: PTH112
        raise InputError(f"--rows needs a .json or .csv file in a folder that exists, not {path}.")
    experiment, stored, owner = chosen_experiment(arguments)
    complete = arguments.stored or _run(experiment, stored, owner, arguments)
    experiment = replace(experiment, statistic=arguments.statistic or experiment.statistic)
    results = Results(experiment, stored.rows(experiment), holm=arguments.holm)
    try:
        _print_tables(results, arguments)
        _report_failures(results)
    finally:  # also if nobody reads the tables
        if path:
            _write_rows(results, path)
    if not complete:
        print("Stopped. The same command, without --fresh, goes on from here.", file=sys.stderr)
    return 0 if complete else EXIT_STOPPED


def chosen_experiment(arguments: argparse.Namespace) -> tuple[Experiment, StoredExperiment, str]:
    """The experiment as the flags narrow it, its place in the store, and its owner."""
    store = Store()
    if arguments.resume is not None:
        if not (saved := store.experiments.load(arguments.resume)):
            raise InputError(f"No stored experiment has the id {arguments.resume!r}.")
        experiment, identity, owner = restored(saved), saved.id, saved.owner
    else:
        path = Path(arguments.file)
        if not os.path.isfile(path):  # noqa: PTH113
            path = ready_experiments().get(arguments.file.lower(), path)
        experiment = load_experiment(path, run_python=True)
        identity, owner = experiment_id(experiment.name), ""
    before = experiment.selection
    seeds = (
        before.seeds if arguments.seeds is None else whole_number("--seeds", arguments.seeds, 1, MAX_SEEDS)
    )
    only = tuple(arguments.only) or before.only
    experiment = experiment.selecting(Selection(arguments.full or before.full, only, seeds))
    return experiment, StoredExperiment(store, identity), owner


def _run(experiment: Experiment, stored: StoredExperiment, owner: str, arguments: argparse.Namespace) -> bool:
    experiment.validate()
    with stored.claimed(), closing(_executor(experiment, arguments)) as executor:
        stored.withdraw_stop()
        stored.save(experiment, owner)
        if arguments.fresh:
            stored.store.experiments.delete_rows(stored.id, experiment.runs)
        print(_opening(experiment, stored), file=sys.stderr)
        if not executor.workers:
            print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr)
        try:
            with closing(ProgressLine()) as line:
                return run_missing(experiment, stored, executor, partial(_show_standing, line))
        except KeyboardInterrupt:
            return False


def _opening(experiment: Experiment, stored: StoredExperiment) -> str:
    """Says so if these runs are not all that the file plans, or are not all made now."""
    sentences = [f"{experiment.name}: {counted(len(experiment.runs), 'run')}."]
    whole = experiment.selecting(replace(experiment.selection, full=True))
    if whole.run_count > experiment.run_count:
        sentences.append(f"This is the quick size; --full has {whole.run_count:,}.")
    rows = {key: row for key, row in stored.rows(experiment).items() if key in experiment.runs}
    if kept := len(sound(rows)):
        sentences.append(f"Reusing {kept:,} from the store; --fresh makes them again.")
    if damaged := len(rows) - kept:
        sentences.append(f"Making {counted(damaged, 'damaged run')} again.")
    return " ".join(sentences)


def _show_standing(line: ProgressLine, standing: Standing) -> None:
    if line.is_due() or standing.done == standing.total:
        line.show(str(standing), standing.done / standing.total)


def _executor(experiment: Experiment, arguments: argparse.Namespace) -> Executor:
    if arguments.scheduler is not None:
        return DaskExecutor(arguments.scheduler, files=experiment.python_files)
    workers = local_cores() if arguments.workers is None else arguments.workers
    return ProcessExecutor(whole_number("--workers", workers, minimum=1), files=experiment.python_files)


def _print_tables(results: Results, arguments: argparse.Namespace) -> None:
    tables = [measure_table(results, arguments.measure) if arguments.measure else full_table(results)]
    if not tables[0].rows:
        print("No run of this experiment is stored yet.", file=sys.stderr)
        return
    if results.done and not arguments.measure and arguments.format != "csv":
        tables.append(summary_table(results))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")  # Windows' code pages have no ≈.
    print("\n".join(map(TABLE_FORMATS[arguments.format], tables)), end="")


def _write_rows(results: Results, path: Path) -> None:
    text_of, encoding = _ROW_FORMATS[path.suffix.lower()]
    try:
        path.write_bytes(text_of(results).encode(encoding))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. The runs are stored.") from None


def _report_failures(results: Results) -> None:
    for note in damage_note(results):  # CSV and the file of rows have no place for a note.
        print(note, file=sys.stderr)
    failures = results.failures()
    for failure in failures[:_FAILURES_SHOWN]:
        print(failure, file=sys.stderr)
    if len(failures) > _FAILURES_SHOWN:
        print(f"{len(failures)} runs failed in all; --rows writes them out.", file=sys.stderr)
