"""The folder of a sweep or a study: the points finished so far, and the files made from them."""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from agentqdc.errors import InputError
from agentqdc.files import FilePath, write_whole
from agentqdc.sweeps.point import Record

FILE_NAME = "points.sqlite"
_VERSION = 1
_SCHEMA = f"""
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS points (key TEXT PRIMARY KEY, record TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS outputs (name TEXT PRIMARY KEY);
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""


class Store:
    """One run has the folder to itself; its lock goes with its process. With no folder, nothing is kept."""

    def __init__(self, folder: FilePath | None) -> None:
        if folder is not None and (not isinstance(folder, str | os.PathLike) or not folder or "\0" in str(folder)):
            raise InputError(f"Give the name of a folder for the output, not {folder!r}.")
        self.folder = None if folder is None else Path(folder)
        self._path = ":memory:" if self.folder is None else str(self.folder.absolute() / FILE_NAME)
        with self._explained():
            if self.folder is not None:
                self.folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._path, timeout=1, isolation_level=None)
            try:
                self._prepare()
            except BaseException:
                self.close()
                raise

    def _prepare(self) -> None:
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version > _VERSION:
            raise InputError(f"{self._path} has format version {version}; this release reads up to {_VERSION}.")
        self._database.execute("PRAGMA journal_mode = WAL")
        self._database.execute("PRAGMA synchronous = NORMAL")
        self._database.executescript(_SCHEMA)

    def get(self, key: str) -> Record | None:
        with self._explained():
            found = self._database.execute("SELECT record FROM points WHERE key = ?", (key,)).fetchone()
        try:
            return None if found is None else Record(**json.loads(found[0]))
        except (ValueError, TypeError):  # a damaged point is evaluated again
            return None

    def put(self, key: str, record: Record) -> None:
        with self._explained():
            self._database.execute("REPLACE INTO points VALUES (?, ?)", (key, json.dumps(record._asdict())))

    def forget(self, key: str) -> None:
        with self._explained():
            self._database.execute("DELETE FROM points WHERE key = ?", (key,))

    def remove_outputs(self) -> None:
        """Remove the tables and figures of the last run, which might describe other points."""
        if self.folder is not None:
            with self._explained():
                for (name,) in self._database.execute("SELECT name FROM outputs").fetchall():
                    (self.folder / Path(name).name).unlink(missing_ok=True)
                self._database.execute("DELETE FROM outputs")

    def check_free(self, *names: str) -> None:
        """Refuse to write over a file that no run has made."""
        for name in names:
            if self.folder is not None and (self.folder / name).exists():
                raise InputError(
                    f"{self.folder / name} is in the way: no run wrote it. Move it, or use another folder."
                )

    def write_output(self, name: str, content: str | bytes) -> Path:
        assert self.folder is not None
        self.check_free(name)
        with self._explained():
            self._database.execute("REPLACE INTO outputs VALUES (?)", (name,))
        write_whole(self.folder / name, content)
        return self.folder / name

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot use {self.folder} as the output folder: {error.strerror}.") from None
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"Another run is using {self.folder}. Wait for it, or use another folder.") from None
            raise InputError(f"Cannot keep points in {self._path}: {error}. Use another folder.") from None
