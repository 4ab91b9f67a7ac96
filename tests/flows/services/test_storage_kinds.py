"""Which URLs can hold a workspace."""

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from forehearth.storage import Workspace, files
from forehearth.tasks import InputError

from support.pipeline import small_plant


@pytest.mark.parametrize(
    "protocol", ["ftp", "sftp", "smb", "webdav", "http", "zip", "filecache::memory", "nonsense"]
)
def test_a_file_system_without_atomic_writes_is_refused_untouched(tmp_path, protocol, monkeypatch):
    monkeypatch.setattr(fsspec, "url_to_fs", lambda *_, **__: pytest.fail("It was opened"))
    with pytest.raises(InputError, match=f"cannot be kept at {protocol}://.*mounted share"):
        Workspace.open(tmp_path / "w", small_plant(tmp_path), storage=f"{protocol}://files/line")
    assert not (tmp_path / "w" / "workspace.json").exists()


class Vault(MemoryFileSystem):
    protocol = "vault"


@pytest.mark.parametrize("protocol", ["file", "memory", "vault"])
def test_folders_object_stores_and_drivers_built_on_them_work(tmp_path, protocol):
    fsspec.register_implementation("vault", Vault, clobber=True)
    folder = f"{protocol}://{tmp_path}/new/folder"
    for content in (b"old", b"new"):
        files.publish(f"{folder}/[a]*", content)
    assert (files.names(folder), files.read(f"{folder}/[a]*")) == (["[a]*"], b"new")
