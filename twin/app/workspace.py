"""The case's folder, as the app reads and writes it. The app touches no file outside it."""

import glob
import hashlib
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

import twin
from twin.app.jobs import Job
from twin.case.settings import flatten_keys, read_toml
from twin.common.memo import Memo
from twin.common.years import format_years
from twin.errors import InputError, collected_warnings
from twin.runs.comparing import default_year_split
from twin.storage.files import Source
from twin.storage.outputs import write_files

CASE = "case.toml"
POLICY = "policy.toml"
OPTIONS = "options.toml"  # named sets of changes to the case, for the screen that compares them
PLAN = "plan.csv"  # the plan on the planting board

Key = tuple[str, ...]  # the parts of a TOML key, kept apart since a site's name may hold a dot

# The last parts of keys whose values are file names or glob patterns.
_KEYS_THAT_NAME_FILES = {
    "lots", "varieties", "limits", "quality", "hauls", "fit", "yields", "contracts", "orders",
    "weather",
}  # fmt: skip
# With `--out plan.csv`, a command may also write plan-report, plan-update or plan-front.
_SIDE_FOLDER_ENDINGS = ("-report", "-update", "-front")
_VERSION_LENGTH = 20  # hexadecimal digits


class Conflict(InputError):
    """A form was posted from a page that showed a file which has changed since."""


class _FileStamp(NamedTuple):
    """The parts of a file's status that show a change without the file being read."""

    modified_ns: int
    size_bytes: int
    inode: int


class _LoadedCase(NamedTuple):
    """A case, with the folder that it came from and the stamps that its files then had."""

    case: twin.Case
    folder: Path
    stamps: list[_FileStamp | None]  # in the order of `case.inputs`; None for a missing file


class Workspace:
    """The folder that the app serves, with its loaded case and its job in the background.

    A file's `name` is always its path from `folder`.
    """

    def __init__(self, folder: Path) -> None:
        self.root = folder.resolve()  # the folder that the app was started on
        # The open case's folder. It moves to a subfolder when the user opens next year's case.
        self.folder = self.root
        self.job: Job | None = None  # the latest command, until the user closes its banner
        self.notices: list[str] = []  # sentences on how the last upload was read
        self.memo = Memo()  # slow results, kept between requests
        self.lock = threading.RLock()  # held during each POST, and while the case is loaded
        self._loaded: _LoadedCase | None = None

    def path(self, name: str | Path) -> Path:
        """Give a file's real path. Refuse a name or a link that leads out of the folder."""
        clean_name = str(name).replace("\\", "/").replace("\0", "")
        path = Path(os.path.realpath(self.folder / clean_name))
        if not path.is_relative_to(self.folder):
            raise InputError(
                f"{name} lies outside the app's folder", fix=f"copy it into {self.folder.name}"
            )
        return path

    def has(self, name: str | Path) -> bool:
        return self.path(name).exists()

    def source(self, name: str | Path) -> Source:
        """Read a file's bytes, which a `Source` holds together with its name."""
        return Source.read(self.path(name))

    def version(self, *names: str) -> str:
        """Give a digest of the files' contents.

        A page puts the digest into its forms, and `check_unchanged` tests it when one is posted.
        """
        digests = [self.source(name).sha256 if self.has(name) else "none" for name in names]
        return hashlib.sha256(" ".join(digests).encode()).hexdigest()[:_VERSION_LENGTH]

    def check_unchanged(self, version: str | None, *names: str) -> None:
        """Raise a Conflict unless `version` is still the digest of the files' contents."""
        if version != self.version(*names):
            raise Conflict(
                f"Another tab or program has changed {' or '.join(names)}, so nothing was saved. "
                "The page now shows what is there",
                fix="make your change again.",
            )

    def write(self, files: Mapping[str, bytes], remove: tuple[str, ...] = ()) -> None:
        """Write and remove files, either all of them or none."""
        contents = {self.path(name): content for name, content in files.items()}
        write_files(contents, remove=map(self.path, remove), force=True)

    def read_keys(self, name: str) -> dict[str, Any]:
        """Read a TOML file, and check it with `check_keys`. A missing file has no keys."""
        content = read_toml(self.source(name)) if self.has(name) else {}
        self.check_keys(name, content)
        return content

    def check_keys(self, name: str, content: Mapping[str, Any]) -> None:
        """Refuse keys that name code to run, a file to write, or a file outside the folder."""
        for key, value in flatten_keys(content).items():
            # A policy names a user's own rule or planner as "file.py:name".
            names_code = ".py:" in str(value) and name != CASE
            # `planner.model_file` names a file to which a planner writes its model.
            if names_code or key.endswith("planner.model_file"):
                raise InputError(
                    f"{name}: {key} names a file to run or write, and the app takes none",
                    fix="remove it, or use the command line",
                )

            # Under [tables], the same words name sheets and columns.
            last_part = key.rpartition(".")[2]
            if last_part in _KEYS_THAT_NAME_FILES and "tables." not in key:
                patterns = value if isinstance(value, list) else [value]
                for pattern in patterns:
                    self._check_within_folder(str(pattern))

    def _check_within_folder(self, pattern: str) -> None:
        """Refuse a pattern if a match, or an entry of a matching folder, leads outside."""
        self.path(pattern)  # raises if the pattern itself leads outside, before any search
        for match in [pattern, *glob.glob(pattern, root_dir=self.folder)]:
            path = self.path(match)
            if path.is_dir():
                for entry in os.listdir(path):
                    self.path(f"{match}/{entry}")

    def edited_toml(self, name: str, changes: Mapping[Key, Any]) -> bytes:
        """Give a TOML file's content with keys changed, and its comments and layout kept.

        A value of None removes its key. The file itself is not written.
        """
        self.read_keys(name)  # refuses a faulty file, with the usual message
        text = self.source(name).data.decode("utf-8-sig") if self.has(name) else ""
        document = tomlkit.parse(text)
        for key, value in changes.items():
            _set_key(document, key, value)
        return tomlkit.dumps(document).encode()

    def case(self) -> twin.Case:
        """Give the case, which is loaded again whenever one of its files has changed."""
        with self.lock:
            if self._loaded is None or self._is_outdated(self._loaded):
                self.read_keys(CASE)  # refuses files outside the folder before they are read
                with collected_warnings():  # dropped here, as the set-up screen lists them
                    case = twin.load_case(self.path(CASE))
                self._loaded = _LoadedCase(case, self.folder, _stamp_inputs(case))
            return self._loaded.case

    def _is_outdated(self, loaded: _LoadedCase) -> bool:
        return loaded.folder != self.folder or loaded.stamps != _stamp_inputs(loaded.case)

    def policy(self) -> twin.Policy:
        """Load the folder's policy, or the default one if the folder has none."""
        return twin.load_policy(self.path(POLICY) if self.read_keys(POLICY) else None)

    def policy_arguments(self) -> list[str]:
        """Give the arguments that make a command run under the folder's policy, if it has one."""
        return ["--policy", POLICY] if self.read_keys(POLICY) else []

    def train_test_years(self) -> tuple[str, str] | None:
        """Give the years for --train and --test, or None if the record is too short to split.

        Each is a text such as "1995-2016". The test years are the last quarter of the record.
        """
        case = self.case()
        with collected_warnings():
            split = self.memo.cached("years", lambda: default_year_split(case), case)
        if split is None:
            return None
        train, test = split
        return format_years(train).replace(" ", ""), format_years(test).replace(" ", "")

    def take_notices(self) -> list[str]:
        """Give the notices and forget them, so that each is shown once."""
        notices = self.notices
        self.notices = []
        return notices

    def check_idle(self) -> None:
        """Raise an InputError if a job is still running."""
        if self.job and self.job.running:
            raise InputError(f"{self.job.title} is not done yet", fix="wait for it, or cancel it.")

    def start_job(self, title: str, page: str, *arguments: object) -> None:
        """Run `twin` with these arguments in the background.

        title: what the job's banner calls the work. page: the address that shows the result.
        """
        self.check_idle()
        self.case()  # refuses a faulty case before the command starts
        words = [str(argument) for argument in arguments]
        for index, word in enumerate(words):
            if word == "--out":
                self._check_outputs(Path(words[index + 1]))
        self.job = Job(title, page, words, self.folder)

    def _check_outputs(self, out: Path) -> None:
        """Refuse a command's output if a link there would lead its writing out of the folder."""
        for ending in (out.suffix, *_SIDE_FOLDER_ENDINGS):
            self._check_within_folder(str(out.with_name(out.stem + ending)))


def _stamp_inputs(case: twin.Case) -> list[_FileStamp | None]:
    """Stamp each of the case's files. One that is missing gives None."""
    stamps: list[_FileStamp | None] = []
    for path in case.inputs:
        if path.exists():
            status = path.stat()
            stamps.append(_FileStamp(status.st_mtime_ns, status.st_size, status.st_ino))
        else:
            stamps.append(None)
    return stamps


def _set_key(document: tomlkit.TOMLDocument, key: Key, value: Any) -> None:
    """Set a key, or remove it if the value is None.

    A new table at the top level becomes a [section], and any deeper one is written inline.
    """
    *sections, last_part = key
    table: Any = document
    for section in sections:
        if not isinstance(table.get(section), Mapping):
            table[section] = tomlkit.table() if table is document else tomlkit.inline_table()
        table = table[section]

    if value is None:
        table.pop(last_part, None)
    elif sections:
        table[last_part] = _as_inline_toml(value)
    else:
        table[last_part] = value


def _as_inline_toml(value: Any) -> Any:
    """Convert a list or a mapping so that tomlkit writes it on its key's line."""
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(_as_inline_toml(item) for item in value)
        return array
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    return value
