"""Finished runs and experiments, kept in one SQLite file."""

from bilevel_core.runs.store.catalogue import MAX_LABEL_LENGTH, UNCHECKED, RunFilter, RunSummary, Store
from bilevel_core.runs.store.database import ASK_THE_HOST, StoreError, data_folder
from bilevel_core.runs.store.experiments import SavedExperiment
from bilevel_core.runs.store.saved import SavedRun, new_id

__all__ = [
    "ASK_THE_HOST",
    "MAX_LABEL_LENGTH",
    "UNCHECKED",
    "RunFilter",
    "RunSummary",
    "SavedExperiment",
    "SavedRun",
    "Store",
    "StoreError",
    "data_folder",
    "new_id",
]
