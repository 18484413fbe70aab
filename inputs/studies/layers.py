"""A study laid over the one that it `extends`, remembering which file each value came from."""

import os
from collections.abc import Mapping
from pathlib import Path

from gridloop.inputs.studies.document import Document, YamlMapping, split_path
from gridloop.inputs.text import FileError, file_in
from gridloop.model.request_limits import MAX_BASES

Steps = tuple[str, ...]

EXTENDS = "extends"


class LayerError(FileError):
    """An error in opening a study or a base that it extends, with the file at fault."""

    def __init__(self, message: str, file: Path | None, line: int | None) -> None:
        super().__init__(message, line)
        self.file = file


class Layer:
    """One study in a chain of `extends`. `data` holds its keys, merged over those of its bases.

    Sections merge key by key, and lists of named things by name. Anything else, a series included,
    is replaced whole.
    """

    def __init__(self, source: Path | Mapping[str, object], heirs: tuple[str, ...] = ()) -> None:
        self.file = source if isinstance(source, Path) else None
        self._document = _open(self.file) if self.file else None
        self._base: Layer | None = None
        self._inherited: set[Steps] = set()
        # Where an item of a merged list stands in this layer's own list.
        self._moved: dict[Steps, Steps] = {}
        own = self._document.data if self._document else source
        self.data: object = own
        if isinstance(own, Mapping) and EXTENDS in own:
            self._base = self._open_base(own[EXTENDS], heirs)
            self.data = self._merge_sections(self._base.data if self._base else {}, own, ())
            del self.data[EXTENDS]

    @property
    def folder(self) -> Path:
        """What its file names are relative to."""
        return self.file.parent if self.file else Path()

    def owner(self, path: str) -> "Layer":
        """The layer that gives a field of `data`."""
        steps = split_path(path)
        if self._base and any(steps[: len(part)] == part for part in self._inherited):
            return self._base.owner(path)
        return self

    def line_of(self, path: str) -> int | None:
        """The line of one of its own fields, or of the nearest one that holds it."""
        return self._document.line_of(".".join(self._own_steps(path))) if self._document else None

    def _own_steps(self, path: str) -> Steps:
        steps = split_path(path)
        return self._moved.get(steps[:2], steps[:2]) + steps[2:]

    def _open_base(self, name: object, heirs: tuple[str, ...]) -> "Layer | None":
        def fault(message: str) -> LayerError:
            return LayerError(f"{EXTENDS}: {message}", self.file, self.line_of(EXTENDS))

        if name is None:
            return None
        if not isinstance(name, str | os.PathLike) or "\0" in str(name):
            raise fault("must be the name of one study file, such as base.yaml")
        file = file_in(self.folder, os.fsdecode(name))
        heirs += (os.path.realpath(self.file),) if self.file else ()
        if os.path.realpath(file) in heirs:
            raise fault(f"{name} leads back to this file; a study cannot be its own base")
        if len(heirs) > MAX_BASES:
            raise fault(f"this chain is past the limit of {MAX_BASES} bases; merge some of them")
        try:
            return Layer(file, heirs)
        except LayerError as error:
            if error.file == file and error.line is None:
                raise fault(f"{name}: {error}") from None
            raise

    def _merge(self, base: object, own: object, at: Steps) -> object:
        if isinstance(base, Mapping) and isinstance(own, Mapping) and not _is_source(base):
            return self._merge_sections(base, own, at)
        # Only the top level has lists of named things.
        if len(at) == 1 and isinstance(base, list) and isinstance(own, list | tuple) and own:
            is_plain = not any(isinstance(item, Mapping) for item in base)
            return own if base and is_plain else self._merge_lists(base, list(own), at)
        return own

    def _merge_sections(self, base: object, own: Mapping[str, object], at: Steps) -> YamlMapping:
        assert isinstance(base, Mapping)
        merged = YamlMapping(base.items())
        merged.repeated = [*getattr(base, "repeated", ()), *getattr(own, "repeated", ())]
        self._inherited |= {at + split_path(key) for key in base if key not in own} - {at}
        for key, value in own.items():
            merged[key] = self._merge(base.get(key), value, at + split_path(str(key)))
        return merged

    def _merge_lists(self, base: list[object], own: list[object], at: Steps) -> list[object]:
        merged, untouched = list(base), dict(enumerate(map(_name, base)))
        for position, item in enumerate(own):
            name = _name(item)
            index = next((i for i, other in untouched.items() if name and other == name), None)
            if index is None:
                index = len(merged)
                merged.append(item)
            else:
                del untouched[index]
                merged[index] = self._merge(base[index], item, (*at, str(index)))
            self._moved[*at, str(index)] = (*at, str(position))
        self._inherited |= {(*at, str(index)) for index in untouched}
        return merged


def _name(item: object) -> str:
    return str(item.get("name") or "") if isinstance(item, Mapping) else ""


def _open(file: Path) -> Document:
    try:
        document = Document(file)
        if not isinstance(document.data, Mapping):
            raise FileError("this is not a study, which has keys such as `time` and `loads`")
    except FileError as error:
        raise LayerError(str(error), file, error.line) from None
    return document


def _is_source(value: Mapping[str, object]) -> bool:
    """Whether it says where a series, tariff or network comes from, as a mix of two could not."""
    is_sunshine = isinstance(pv := value.get("pv"), Mapping) and "latitude" in pv
    return is_sunshine or any(
        key in value for key in ("file", "data", "daily", "profile", "wind", "case")
    )
