"""The SQLite file: what it keeps, whom it shows it to, and what it refuses to touch."""

import math
import multiprocessing
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace

import pytest

import bilevel_core as bl
from benchmarks.store_safety import kill_writers, write_at_once
from bilevel_core.events import Event
from bilevel_core.events.trace import Trace
from bilevel_core.runs.experiments.launching import Launcher
from bilevel_core.runs.limits import SHARED
from bilevel_core.runs.store import RunFilter, Store, database
from bilevel_core.runs.store.database import StoreError
from tests.support.experiments import experiment, wait_until
from tests.support.stored_runs import contents, saved_run

needs_forkserver = pytest.mark.skipif(
    "forkserver" not in multiprocessing.get_all_start_methods(), reason="the writers are forked"
)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "runs.sqlite")


def execute(store, statement):
    with closing(sqlite3.connect(store.path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def labels(store, owner=None, **matching):
    return [summary.label for summary in store.summaries(owner, RunFilter(**matching))]


def test_a_run_comes_back_whole_after_a_restart(store):
    run = saved_run(owner="ada", label="first", page="Allocation")
    store.save(run)
    assert contents(Store(store.path).load(run.id)) == contents(run)
    assert store.load("another") is None
    assert [path.name for path in store.path.parent.iterdir()] == ["runs.sqlite"]


def test_bilevel_home_moves_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("BILEVEL_HOME", str(tmp_path / "new folder" / "100% é?"))
    Store().save(saved_run())
    assert Store(tmp_path / "new folder" / "100% é?" / "runs.sqlite").count("") == 1


def test_a_full_shared_server_names_a_remedy_that_works(tmp_path, monkeypatch):
    limits, full = replace(SHARED, saved_runs_in_all=1, experiments_in_all=1), Store()
    plan = experiment(seeds=1, budget={"upper": 2}, check=False)
    full.save(saved_run(owner="ada"))
    Launcher(full, limits).stored(plan, "ada").save(plan, "ada")
    with pytest.raises(bl.InputError, match="BILEVEL_HOME"):
        limits.require_room(full, "bob")
    with pytest.raises(bl.InputError, match="BILEVEL_HOME"):
        Launcher(full, limits).start(plan, "bob")

    monkeypatch.setenv("BILEVEL_HOME", str(tmp_path / "new"))
    limits.require_room(Store(), "bob")
    launcher = Launcher(Store(), limits)
    launcher.start(plan, "bob")
    wait_until(lambda: not launcher.is_busy(launcher.stored(plan, "bob")))
    assert len(launcher.stored(plan, "bob").rows()) == full.count(None) == 1


def test_values_that_sqlite_lacks_are_listed(store):
    run = saved_run()
    for F in (math.nan, -math.inf):
        store.save(replace(run, id=str(F), result=replace(run.result, F=F, seed=2**80, check=None)))
    listed = [(summary.F, summary.seed, summary.verdict) for summary in store.summaries("")]
    assert listed == [(-math.inf, str(2**80), "unchecked"), (None, str(2**80), "unchecked")]


def test_only_the_owner_lists_labels_deletes_or_replaces_a_run(store):
    mine, theirs = saved_run(owner="ada", label="mine"), saved_run("tp1", owner="bob", label="theirs")
    store.save(mine)
    store.save(theirs)
    assert (labels(store, "ada"), labels(store, ""), store.count(None)) == (["mine"], [], 2)
    assert store.names("problem", "bob") == [theirs.trace.info.problem]
    assert not store.set_label(theirs.id, "taken", "ada")
    with pytest.raises(StoreError, match="somebody else's"):
        store.save(replace(mine, id=theirs.id))
    assert store.delete([mine.id, theirs.id], "ada") == 1
    assert contents(store.load(theirs.id)) == contents(theirs)
    assert store.load(mine.id) is None


def test_lists_are_newest_first_filtered_and_paged(store):
    store.save(saved_run(label="Übung 100%", created=3))
    store.save(saved_run("tp1", label="b", created=1))
    store.save(saved_run("tp1", "bl-cma-es", label="c'; --", created=2))
    tp1 = saved_run("tp1").trace.info.problem
    assert labels(store) == ["Übung 100%", "c'; --", "b"]
    assert labels(store, problem=tp1, algorithm="drc-cma-es") == ["b"]
    assert labels(store, verdict="unchecked") == ["c'; --", "b"]
    assert labels(store, label="üBUNG") == labels(store, label="%") == ["Übung 100%"]
    assert labels(store, label="'") == ["c'; --"]
    assert [summary.label for summary in store.summaries("", limit=1, offset=2)] == ["b"]
    assert store.count("", RunFilter(problem=tp1)) == 2
    assert store.names("algorithm", "") == ["bl-cma-es", "drc-cma-es"]


def test_a_label_is_one_short_line(store):
    run = saved_run()
    store.save(run)
    assert store.set_label(run.id, " two\nlines ", "")
    with pytest.raises(bl.InputError, match="200 characters"):
        store.set_label(run.id, "x" * 201, "")
    assert store.load(run.id).label == "two lines"


def test_deleting_gives_the_space_back(store):
    store.count("")
    empty = store.path.stat().st_size
    runs = [saved_run() for _ in range(3)]
    for run in runs:
        store.save(run)
    assert store.path.stat().st_size > empty
    store.delete([run.id for run in runs], "")
    assert store.path.stat().st_size == empty


def test_an_experiment_keeps_its_rows_until_its_owner_deletes_it(store):
    experiments = store.experiments
    experiments.save("e", "Old name", {"seeds": 1}, "ada")
    first = experiments.load("e")
    for key, F in (("b", 1.0), ("a", 2.0), ("b", math.inf), ("c", 3.0)):
        experiments.add_row("e", key, {"F": F})
    experiments.delete_rows("e", ["c"])
    experiments.save("e", "New name", {"seeds": 2}, "ada")
    assert experiments.owned_by("ada") == [replace(first, name="New name", definition={"seeds": 2})]
    assert experiments.rows("e") == {"a": {"F": 2.0}, "b": {"F": math.inf}}
    assert experiments.owned_by("bob") == []
    assert not experiments.delete("e", "bob")
    with pytest.raises(StoreError, match="somebody else's"):
        experiments.save("e", "Taken", {}, "bob")
    assert experiments.delete("e", "ada")
    assert (experiments.load("e"), experiments.keys("e")) == (None, set())
    with pytest.raises(StoreError, match="no longer in the store"):
        experiments.add_row("e", "late", {})


def overwrite(store, start, filling):
    with store.path.open("r+b") as file:
        file.seek(start)
        file.write(filling)


@pytest.mark.parametrize(
    ("spoil", "explanation"),
    [
        (lambda store: execute(store, "PRAGMA user_version = 2"), "newer Bilevel Lab"),
        (lambda store: execute(store, "PRAGMA application_id = 0"), "not a Bilevel Lab store"),
        (lambda store: execute(store, "DROP TABLE runs"), "is damaged"),
        (lambda store: store.path.write_text("My notes\n" * 200), "is damaged"),
        (lambda store: store.path.write_bytes(store.path.read_bytes()[:20_000]), "is damaged"),
        (lambda store: overwrite(store, 8192, b"\xff" * 40_000), "is damaged"),
    ],
    ids=["newer", "foreign", "table missing", "text", "cut short", "overwritten"],
)
def test_an_unusable_file_is_explained_and_left_untouched(store, spoil, explanation):
    run = saved_run()
    store.save(run)
    spoil(store)
    before, reopened = store.path.read_bytes(), Store(store.path)
    for use in (lambda: reopened.save(saved_run()), lambda: reopened.load(run.id), lambda: labels(reopened)):
        with pytest.raises(StoreError, match=f"{explanation}.*left untouched"):
            use()
    assert store.path.read_bytes() == before


def test_nothing_is_written_to_a_file_that_is_damaged_elsewhere(store):
    store.save(saved_run())
    [(page,)] = execute(store, "SELECT rootpage FROM sqlite_master WHERE name = 'experiment_rows'")
    overwrite(store, (page - 1) * 4096, b"\xff" * 4096)
    before = store.path.read_bytes()
    with pytest.raises(StoreError, match="is damaged"):
        Store(store.path).save(saved_run())
    assert store.path.read_bytes() == before


def test_one_damaged_run_spares_the_others(store):
    damaged, sound = saved_run(id="damaged"), saved_run()
    store.save(damaged)
    store.save(sound)
    execute(store, "UPDATE run_documents SET document = substr(document, 1, 99) WHERE id = 'damaged'")
    with pytest.raises(StoreError, match="its data are damaged"):
        store.load("damaged")
    assert store.load(sound.id).result.F == sound.result.F
    assert store.delete(["damaged"], "") == 1


def test_a_folder_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="BILEVEL_HOME"):
        Store(tmp_path / "file" / "runs.sqlite").save(saved_run())


def test_a_lock_that_is_never_released_is_explained(store, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.01)
    store.count("")
    with closing(sqlite3.connect(store.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StoreError, match="locked"):
            store.save(saved_run())


def test_an_event_from_outside_the_package_is_refused(store):
    @dataclass(frozen=True)
    class Stranger(Event):
        pass

    run = saved_run()
    trace = Trace(run.trace.info)
    trace.add(Stranger(), 1, 1, 0.0)
    with pytest.raises(StoreError, match="Stranger cannot be stored"):
        store.save(replace(run, result=replace(run.result, _trace=trace)))


def test_threads_may_create_and_fill_one_store_at_once(store):
    runs = [saved_run() for _ in range(30)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(store.save, runs))
    assert {summary.id for summary in store.summaries("")} == {run.id for run in runs}


@needs_forkserver
def test_processes_may_write_at_once(store):
    outcome = write_at_once(store.path, saved_run(), writers=3, count=10)
    assert (outcome.finished, outcome.lost, outcome.sound) == (30, 0, True)


@needs_forkserver
def test_killing_a_writer_loses_no_finished_run(store):
    outcome = kill_writers(store.path, saved_run(), kills=8)
    assert outcome.finished >= 7
    assert (outcome.lost, outcome.sound) == (0, True)
