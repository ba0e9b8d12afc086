"""A run's folder: `run.json` says where it was measured, `rows.jsonl` has a line a cell."""

import datetime
import json
from pathlib import Path
from typing import Any

from sparsegp.errors import InputError
from sparsegp.io.atomic import check_output_path, write_text

from . import environment
from .cells import Row

_START_AGAIN = "add --fresh to start again, or choose another --out"


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._run_path, self._rows_path = folder / "run.json", folder / "rows.jsonl"
        self.run: dict[str, Any] = {}
        self.rows: dict[str, Row] = {}

    def load(self) -> "Store":
        """Reads what an earlier run has saved, if anything."""
        if not self._rows_path.exists():
            return self
        try:
            self.run = json.loads(self._run_path.read_text("utf-8"))
            rows = map(json.loads, self._rows_path.read_bytes().splitlines())
            self.rows = {row["key"]: row for row in rows if row["status"]}
            self.run = {name: self.run[name] for name in ("date", "quick", "environment")}
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"the saved run in {str(self.folder)!r} is damaged ({error!r}); {_START_AGAIN}"
            ) from None
        return self

    def begin(self, quick: bool, fresh: bool) -> "Store":
        """Ready to add rows: to those of the same kind of run on the same machine, or to none."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {str(self.folder)!r}: {error.strerror}; "
                "choose another --out"
            ) from None
        check_output_path(self._rows_path)
        if fresh and self._rows_path.exists():
            for path in filter(Path.exists, (self._rows_path, self._run_path)):
                path.replace(path.with_stem(f"{path.stem}.previous"))
        here = environment.describe()
        if self.load().rows:
            self.require_kind(quick)
            if changed := [
                name for name in here if here[name] != self.run["environment"].get(name)
            ]:
                raise InputError(
                    f"the rows in {str(self.folder)!r} were measured in another environment "
                    f"({', '.join(changed)}), and new ones would not compare; {_START_AGAIN}"
                )
        else:
            self.run = {"date": str(datetime.date.today()), "quick": quick, "environment": here}
            write_text(self._run_path, json.dumps(self.run, indent=2) + "\n")
        return self

    def require_kind(self, quick: bool) -> None:
        if self.run["quick"] != quick:
            kind = "quick" if self.run["quick"] else "full"
            raise InputError(
                f"{str(self.folder)!r} holds a {kind} run; {'leave out' if quick else 'add'} "
                "--quick, or choose another --out"
            )

    def add(self, row: Row) -> None:
        self.rows[row["key"]] = row
        with self._rows_path.open("ab", buffering=0) as file:  # one write, so no line is cut short
            file.write(json.dumps(row, separators=(",", ":")).encode() + b"\n")
