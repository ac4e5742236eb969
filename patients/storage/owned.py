"""The default storage. It gives each file a row before its first byte, and checks its checksum when it is opened."""

from contextlib import ExitStack
from typing import IO, Any

from django.core.files import File
from django.core.files.storage import Storage

from breathing.errors import Refusal
from breathing.findings import Finding
from patients.models import StoredFile
from patients.storage import DamagedFile, names, store
from patients.storage.ownership import references

_NAMES = {"recording": "stored_recording", "spirometer_file": "stored_spirometer_file", "traces": "stored_traces"}


class OwnedStorage(Storage):
    def save(self, name: str | None, content: IO[Any], max_length: int | None = None) -> str:
        file = content if isinstance(content, File) else File(content, name)
        if not name or (owner := names.first_owner(name)) is None:
            raise ValueError("A stored file goes in a patient's folder.")
        name = names.with_checksum(name, file.chunks(names.CHUNK_BYTES))
        StoredFile.objects.create(name=name, patient_id=owner)
        store().save(name, file)
        if not StoredFile.objects.filter(name=name).update(whole=True):
            store().delete(name)
            raise Refusal.of("erased_while_storing")
        return name

    def open(self, name: str, mode: str = "rb") -> File:
        with ExitStack() as unless_whole:
            try:
                file = unless_whole.enter_context(store().open(name))
            except FileNotFoundError as error:
                raise _damaged(name, "stored_file_missing") from error
            if not names.matches(name, file.chunks(names.CHUNK_BYTES)):
                raise _damaged(name, "stored_file_changed")
            file.seek(0)
            unless_whole.pop_all()
        return file

    def delete(self, name: str) -> None:
        store().delete(name)
        StoredFile.objects.filter(name=name).delete()

    def exists(self, name: str) -> bool:
        return store().exists(name)

    def size(self, name: str) -> int:
        return store().size(name)


def _damaged(name: str, code: str) -> DamagedFile:
    field = next((reference.field for reference in references([name])), "file")
    return DamagedFile.of(code, name=Finding(_NAMES.get(field, "stored_file")))
