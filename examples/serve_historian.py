"""Serve the simulated forehearth as a historian on this computer, until Ctrl-C.

Usage: python serve_historian.py [--opc-ua] [--port 4840] [--days 1] [--folder historian]

It has history from some days ago up to now, and gains readings as time passes. It writes the plant
file that pulls from it. Started again on the same folder, it goes on with the same history.
"""

import argparse
import asyncio
import json
import logging
import math
import sqlite3
import time
import tomllib
from contextlib import closing, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from forehearth.demo import plant_text, simulate_plant

STEP_S = 5


class Recording:
    """The simulated plant's readings, every few seconds from a midnight up to now."""

    def __init__(self, since: date) -> None:
        self.start = datetime(since.year, since.month, since.day, tzinfo=UTC)
        self._days = 0
        self.tags = self.until_now().columns[1:]

    def until_now(self) -> pl.DataFrame:
        now = datetime.now(UTC)
        if (days := math.ceil((now - self.start) / timedelta(days=1))) > self._days:
            # A longer simulation begins with the shorter one.
            frame = simulate_plant(days).gather_every(STEP_S)
            moved = pl.col("time") + (self.start - frame["time"][0])
            self._frame, self._days = frame.with_columns(moved), days
        return self._frame.head((now - self.start) // timedelta(seconds=STEP_S) + 1)


def announce(plant: Path, recording: Recording, **keys: str) -> None:
    """Write the plant file, and say what to try."""
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    text = plant_text().replace("sample_time_s = 1", f"sample_time_s = {STEP_S}")
    section = ["[historian]", *lines, f"since = {recording.start.date()}", ""]
    plant.write_text("\n".join([text, *section]), encoding="utf-8")
    print(
        f"Serving the simulated forehearth at {keys['url']}. In another terminal, try:",
        f"  forehearth ingest --plant {plant}",
        f"  forehearth run --plant {plant}",
        f'  forehearth schedule --plant {plant} --cron "*/10 * * * *"',
        sep="\n",
        flush=True,
    )


def serve_sqlite(plant: Path, recording: Recording) -> None:
    """Keep adding rows to a table with a column for each tag."""
    path = plant.with_name("history.db").absolute()
    with closing(sqlite3.connect(path, timeout=60)) as database:
        # In this mode a reader and the writer do not wait for each other.
        database.execute("pragma journal_mode = wal")
        columns = ", ".join(f"{tag} real" for tag in recording.tags)
        database.execute(f"create table if not exists history (time text primary key, {columns})")

        def catch_up() -> None:
            (held,) = database.execute("select count(*) from history").fetchone()
            new = recording.until_now()[held:]
            rows = new.with_columns(pl.col("time").dt.strftime("%Y-%m-%d %H:%M:%S")).iter_rows()
            with database:
                database.executemany(
                    f"insert into history values ({','.join('?' * new.width)})", rows
                )

        catch_up()
        query = "select * from history where time >= :start and time < :end"
        announce(plant, recording, url=f"sqlite:///{path}", query=query)
        while True:
            time.sleep(STEP_S)
            catch_up()


async def serve_opc_ua(plant: Path, recording: Recording, port: int) -> None:
    """Offer a variable for each tag, with no security, and answer reads of their history."""
    from asyncua import Server, ua
    from asyncua.server.history import HistoryDict

    class RecordedHistory(HistoryDict):
        async def read_node_history(
            self, node_id: ua.NodeId, start: datetime, end: datetime, nb_values: int
        ) -> tuple[list[ua.DataValue], datetime | None]:
            if node_id.Identifier not in recording.tags:
                return [], None
            rows = recording.until_now().select("time", node_id.Identifier)
            rows = rows.filter(pl.col("time").is_between(start, end))
            count = min(nb_values or len(rows), self.max_history_data_response_size)
            values = [ua.DataValue(v, SourceTimestamp=t) for t, v in rows.head(count).iter_rows()]
            return values, rows["time"][count] if len(rows) > count else None

    logging.getLogger("asyncua").setLevel(logging.ERROR)
    server = Server()
    server.iserver.history_manager.set_storage(RecordedHistory())
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space = await server.register_namespace("urn:forehearth:simulated")
    line = await server.nodes.objects.add_folder(space, "Forehearth")
    nodes = {}
    for tag in recording.tags:
        nodes[tag] = await line.add_variable(ua.NodeId(tag, space), f"{space}:{tag}", 0.0)
        await nodes[tag].write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True))
        for level in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
            await nodes[tag].set_attr_bit(level, ua.AccessLevel.HistoryRead)
    async with server:
        announce(plant, recording, url=f"opc.tcp://127.0.0.1:{server.bserver.port}")
        while True:
            latest = recording.until_now().row(-1, named=True)
            for tag, node in nodes.items():
                await node.write_value(ua.DataValue(latest[tag], SourceTimestamp=latest["time"]))
            await asyncio.sleep(STEP_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--opc-ua", action="store_true", help="needs forehearth[opcua]")
    parser.add_argument("--port", type=int, default=4840, help="for OPC UA; 0 takes a free one")
    parser.add_argument("--days", type=int, default=1, help="whole days of history before today")
    parser.add_argument("--folder", type=Path, default=Path("historian"))
    options = parser.parse_args()
    plant = options.folder / "plant.toml"
    since = datetime.now(UTC).date() - timedelta(days=max(options.days, 0))
    if plant.exists():
        earlier = tomllib.loads(plant.read_text(encoding="utf-8"))
        if not (earlier.get("simulated") and (since := earlier.get("historian", {}).get("since"))):
            parser.error(f"{plant} was not written by this script. Name another --folder.")
    options.folder.mkdir(parents=True, exist_ok=True)
    with suppress(KeyboardInterrupt):
        if options.opc_ua:
            asyncio.run(serve_opc_ua(plant, Recording(since), options.port))
        else:
            serve_sqlite(plant, Recording(since))


if __name__ == "__main__":
    main()
