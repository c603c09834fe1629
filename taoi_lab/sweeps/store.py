"""Finished jobs, kept in SQLite so that a kill at any moment loses none."""

import json
import sqlite3
from collections.abc import Mapping
from pathlib import Path

from taoi_gym import InputError
from taoi_gym.storage import FORMAT_VERSION, check_version
from taoi_lab.sheets import Row


class Store:
    def __init__(self, path: Path) -> None:
        try:
            self._db = sqlite3.connect(path)
            if version := self._db.execute("PRAGMA user_version").fetchone()[0]:
                check_version(path, version)
            self._db.execute("CREATE TABLE IF NOT EXISTS jobs (key TEXT PRIMARY KEY, row TEXT)")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            stored = self._db.execute("SELECT key, row FROM jobs")
            self.rows: dict[str, Row] = {key: json.loads(row) for key, row in stored}
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise InputError(
                f"{path} is damaged ({error}); remove it to run every job anew"
            ) from None

    def add(self, rows: Mapping[str, Row]) -> None:
        with self._db:
            pairs = [(key, json.dumps(row)) for key, row in rows.items()]
            self._db.executemany("INSERT OR REPLACE INTO jobs VALUES (?, ?)", pairs)

    def close(self) -> None:
        self._db.close()
