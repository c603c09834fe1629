"""Finished jobs, kept in SQLite so that a kill at any moment loses none."""

import json
import sqlite3
import warnings
from collections.abc import Mapping
from pathlib import Path

from taoi_gym import InputError
from taoi_gym.files.storage import FORMAT_VERSION, check_version
from taoi_lab.reports.csv_files import Row

_LOCK_SECONDS = 5.0


def _problem(path: Path, error: Exception) -> str:
    """Only a file that SQLite itself calls corrupt, or whose rows are, is damaged."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return f"{path} is locked by another program, such as a database viewer; close that"
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return f"{path} is damaged ({error}); remove it to run every job anew"
    return f"cannot use {path} ({error}); check its folder's permissions and free space"


class Store:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._unsaved: dict[str, Row] = {}
        try:
            self._db = sqlite3.connect(path, timeout=_LOCK_SECONDS)
            if version := self._db.execute("PRAGMA user_version").fetchone()[0]:
                check_version(path, version)
            else:
                self._db.execute("CREATE TABLE IF NOT EXISTS jobs (key TEXT PRIMARY KEY, row TEXT)")
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            stored = self._db.execute("SELECT key, row FROM jobs")
            self.rows: dict[str, Row] = {key: json.loads(row) for key, row in stored}
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise InputError(_problem(path, error)) from None

    def _save(self, seconds: float) -> str | None:
        """Returns what kept the rows from being saved, if anything did."""
        pairs = [(key, json.dumps(row)) for key, row in self._unsaved.items()]
        try:
            self._db.execute(f"PRAGMA busy_timeout = {int(1000 * seconds)}")
            with self._db:
                self._db.executemany("INSERT OR REPLACE INTO jobs VALUES (?, ?)", pairs)
        except sqlite3.DatabaseError as error:
            return _problem(self._path, error)
        self._unsaved.clear()
        return None

    def add(self, rows: Mapping[str, Row]) -> None:
        """Rows that cannot be saved now wait for the next call, and the sweep goes on."""
        behind = bool(self._unsaved)
        self._unsaved |= rows
        if (problem := self._save(0 if behind else _LOCK_SECONDS)) and not behind:
            warnings.warn(f"{problem}. Finished jobs wait in memory meanwhile", stacklevel=2)

    def close(self) -> None:
        problem = self._save(_LOCK_SECONDS) if self._unsaved else None
        self._db.close()
        if problem:
            warnings.warn(
                f"{problem}. {len(self._unsaved):,} jobs are in the results but were not stored, "
                "so another sweep would run them again",
                stacklevel=2,
            )
