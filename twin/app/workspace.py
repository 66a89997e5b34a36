"""The case's folder, as the app reads and writes it."""

import glob
import hashlib
import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlkit

import twin
from twin.app.jobs import Job
from twin.case.settings import flatten_keys, read_toml
from twin.common.memo import Memo
from twin.common.years import format_years
from twin.errors import InputError, collected_warnings
from twin.runs.comparing import usual_split
from twin.storage.files import Source
from twin.storage.outputs import write_files

CASE, POLICY, OPTIONS, PLAN = "case.toml", "policy.toml", "options.toml", "plan.csv"
_NAMES_A_FILE = {
    "lots", "varieties", "limits", "quality", "hauls", "fit", "yields", "contracts", "orders",
    "weather",
}  # fmt: skip
Key = tuple[str, ...]  # a key's parts, since a site's name may hold a dot


class Conflict(InputError):
    """A file is no longer as the page showed it."""


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.root = self.folder = folder.resolve()  # next year's case lies within the root
        self.job: Job | None = None
        self.notices: list[str] = []  # of the last upload
        self.memo, self.lock = Memo(), threading.RLock()
        self._read: tuple[twin.Case, list[Any]] | None = None

    def path(self, name: str | Path) -> Path:
        path = Path(os.path.realpath(self.folder / str(name).replace("\\", "/").replace("\0", "")))
        if not path.is_relative_to(self.folder):
            raise InputError(
                f"{name} lies outside the app's folder; copy it into {self.folder.name}"
            )
        return path

    def has(self, name: str | Path) -> bool:
        return self.path(name).exists()

    def source(self, name: str | Path) -> Source:
        return Source.read(self.path(name))

    def version(self, *names: str) -> str:
        """Of these files' contents. A form sends it back, to show that it saw them as they are."""
        digests = (self.source(name).sha256 if self.has(name) else "none" for name in names)
        return hashlib.sha256(" ".join(digests).encode()).hexdigest()[:20]

    def expect(self, version: str | None, *names: str) -> None:
        if version != self.version(*names):
            raise Conflict(
                f"Another tab or program has changed {' or '.join(names)}, so nothing was saved. "
                "The page now shows what is there; make your change again."
            )

    def write(self, files: Mapping[str, bytes], remove: tuple[str, ...] = ()) -> None:
        """All of them or none."""
        contents = {self.path(name): content for name, content in files.items()}
        write_files(contents, remove=map(self.path, remove), force=True)

    def keys(self, name: str) -> dict[str, Any]:
        """A TOML file's, or none. It may name no code, and no file outside the folder."""
        content = read_toml(self.source(name)) if self.has(name) else {}
        self.check_keys(name, content)
        return content

    def check_keys(self, name: str, content: Mapping[str, Any]) -> None:
        for key, value in flatten_keys(content).items():
            if (".py:" in str(value) and name != CASE) or key.endswith("planner.model_file"):
                raise InputError(
                    f"{name}: {key} names a file to run or write, and the app takes none; remove "
                    "it, or use the command line"
                )
            if key.rpartition(".")[2] in _NAMES_A_FILE and "tables." not in key:
                for file in value if isinstance(value, list) else [value]:
                    list(map(self.path, self._matches(str(file))))

    def _matches(self, pattern: str) -> Iterator[str]:
        self.path(pattern)
        for match in [pattern, *glob.glob(pattern, root_dir=self.folder)]:
            yield match
            if self.path(match).is_dir():
                yield from (f"{match}/{name}" for name in os.listdir(self.path(match)))

    def with_keys(self, name: str, changes: Mapping[Key, Any]) -> bytes:
        """A TOML file with these keys set, or removed by None. Its comments and layout stay."""
        self.keys(name)
        document = tomlkit.parse(
            self.source(name).data.decode("utf-8-sig") if self.has(name) else ""
        )
        for (*sections, key), value in changes.items():
            table: Any = document
            for section in sections:
                if not isinstance(table.get(section), Mapping):
                    table[section] = tomlkit.table() if table is document else _inline({})
                table = table[section]
            if value is None:
                table.pop(key, None)
            else:
                table[key] = _inline(value) if sections else value
        return tomlkit.dumps(document).encode()

    def case(self) -> twin.Case:
        """It is read again whenever one of its files has changed."""
        with self.lock:
            if self._read is None or self._read[1] != self._stamps(self._read[0]):
                self.keys(CASE)
                with collected_warnings():  # the operation's page lists them
                    case = twin.load_case(self.path(CASE))
                self._read = case, self._stamps(case)
            return self._read[0]

    def _stamps(self, case: twin.Case) -> list[Any]:
        stats = (path.stat() if path.exists() else None for path in case.inputs)
        return [self.folder, *(s and (s.st_mtime_ns, s.st_size, s.st_ino) for s in stats)]

    def policy(self) -> twin.Policy:
        return twin.load_policy(self.path(POLICY) if self.keys(POLICY) else None)

    def rules_option(self) -> list[str]:
        """For a command, which then runs under the same rules."""
        return ["--policy", POLICY] if self.keys(POLICY) else []

    def years(self) -> tuple[str, str] | None:
        """To plan on, and to judge on: the last quarter of the record is kept unseen."""
        case = self.case()
        with collected_warnings():
            split = self.memo.get("years", lambda: usual_split(case), case)
        return split and (
            format_years(split[0]).replace(" ", ""),
            format_years(split[1]).replace(" ", ""),
        )

    def take_notices(self) -> list[str]:
        """They are shown once."""
        notices, self.notices = self.notices, []
        return notices

    def check_idle(self) -> None:
        if self.job and self.job.running:
            raise InputError(f"{self.job.title} is not done yet; wait for it, or cancel it.")

    def start(self, title: str, page: str, *words: object) -> None:
        """Run a command of `twin` in the background. `page` shows what it writes."""
        self.check_idle()
        self.case()
        for place, word in enumerate(words):
            if word == "--out":  # a link there could lead out of the folder
                out = Path(str(words[place + 1]))
                for ending in (out.suffix, "-report", "-update", "-front"):
                    list(map(self.path, self._matches(str(out.with_name(out.stem + ending)))))
        self.job = Job(title, page, [str(word) for word in words], self.folder)


def _inline(value: Any) -> Any:
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    if not isinstance(value, Mapping):
        return value
    table = tomlkit.inline_table()
    table.update(value)
    return table
