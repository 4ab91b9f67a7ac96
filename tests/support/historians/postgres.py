"""A real PostgreSQL server of its own, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from forehearth.flows.services.tether import free_port

PASSWORD = "s3cret/@:%41 word"


def programs():
    """Return the folder of PostgreSQL's programs, or None. Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    return Path(found).resolve().parent if found else None


class Postgres:
    """`admin` needs no password, and `reader` needs PASSWORD. Both may write."""

    def __init__(self, folder):
        self._folder, self.port = folder, free_port()
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        self._call("initdb", "--no-sync", "--username=admin", "--encoding=UTF8", "--locale=C")
        (folder / "data" / "pg_hba.conf").write_text(
            "host all admin 127.0.0.1/32 trust\nhost all reader 127.0.0.1/32 scram-sha-256\n"
        )
        with (folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(
                f"port = {self.port}\nlisten_addresses = '127.0.0.1'\nfsync = off\n"
                "unix_socket_directories = ''\ntimezone = 'America/Chicago'\n"
            )

    def url(self, user="admin"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/postgres"

    def start(self):
        self._call("pg_ctl", "start", "--wait", "--log", self._folder / "log")

    def stop(self):
        self._call("pg_ctl", "stop", "--mode=fast", check=False)

    def _call(self, program, *arguments, check=True):
        command = [programs() / program, "--pgdata", self._folder / "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=check, capture_output=True)


@contextmanager
def running_postgres():
    import psycopg

    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder))
        try:
            server.start()
            with psycopg.connect(server.url()) as connection:
                connection.execute(f"create user reader superuser password '{PASSWORD}'")
            yield server
        finally:
            server.stop()
