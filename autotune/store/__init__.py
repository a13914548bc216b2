"""The run folder: the current plan as plain files, and the history of every decision."""

from autotune.store.folder import RunFolder, load_plan, open_run, read_history, refresh_report, save_plan
from autotune.store.record import Decision, Record

__all__ = ["Decision", "Record", "RunFolder", "load_plan", "open_run", "read_history", "refresh_report", "save_plan"]
