#!/usr/bin/env python3
"""Fills history with purchases for one sink, then measures its size, `trace` and `report`.

It also measures how long single events wait for their acknowledgement, with and without those
commands running beside the daemon. Needs GNU time.
"""

import argparse
import asyncio
import json
import random
import re
import signal
import socket
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from wire import MockPlatform, post_all, purchase

CONFIG = """\
data_dir: data
history: {{max_size: 20GiB}}
sources:
  web: {{type: http, address: "127.0.0.1:{port}"}}
sinks:
  meta:
    type: meta
    inputs: [web]
    pixel_id: 1
    access_token: bench-token
    endpoint: {endpoint}
    dlq: {{type: drop}}
"""
PER_REQUEST = 500
PER_ROUND = 20_000


def post(events: Iterable[dict[str, object]]) -> bytes:
    body = "".join(json.dumps(event, separators=(",", ":")) + "\n" for event in events)
    head = f"POST /v1/events HTTP/1.1\r\nhost: bench\r\ncontent-length: {len(body)}\r\n\r\n"
    return (head + body).encode()


def purchases(numbers: range, per_request: int) -> list[bytes]:
    now = (datetime.now(UTC) - timedelta(minutes=1)).isoformat()
    groups = (numbers[at : at + per_request] for at in range(0, len(numbers), per_request))
    return [post(purchase(number, now) for number in group) for group in groups]


def past_days() -> list[bytes]:
    """Fifty names on each of 80 days. They are too old for Meta, and only add rows to the report."""

    def event(day: int, name: int) -> dict[str, object]:
        at = (datetime.now(UTC) - timedelta(days=day)).isoformat()
        return purchase(0, at) | {
            "event_id": f"old-{day}-{name}",
            "event_name": f"name{name}",
            "order_id": None,
            "user": {"ip": "198.51.100.1"},
        }

    return [post(event(day, name) for name in range(50)) for day in range(10, 90)]


async def run(binary: Path, folder: Path, command: str, code: int = 0) -> tuple[float, float, str]:
    """The seconds, the peak MiB and the output of a command."""
    started = time.perf_counter()
    process = await asyncio.create_subprocess_exec(
        *("time", "--quiet", "--output=usage", "--format=%M", str(binary)),
        *(*command.split(), "--config=postback.yaml"),
        cwd=folder,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
    )
    output, _ = await process.communicate()
    if process.returncode != code:
        raise RuntimeError(f"{command} ended with {process.returncode}")
    seconds = time.perf_counter() - started
    return seconds, int((folder / "usage").read_text()) / 1024, output.decode()


def history_bytes(folder: Path) -> int:
    """The pages that history and its index take, as the outbox has counted them."""
    with closing(sqlite3.connect(folder / "data/outbox.sqlite")) as db:
        tables = ("history_settings", "key_spaces")
        return sum(db.execute(f"SELECT sum(disk_bytes) FROM {it}").fetchone()[0] for it in tables)


async def measure_commands(binary: Path, folder: Path, num_events: int) -> None:
    numbers = random.Random(1).choices(range(num_events), k=9)
    for command, code in [
        ("status", 0),
        ("trace order-{n}", 0),
        ("trace {n} --show", 0),
        ("trace --email shopper.{n}@example.org", 0),
        ("trace unknown-{n}", 1),
        ("report --since 90d --format csv", 0),
    ]:
        runs = [await run(binary, folder, command.format(n=n), code) for n in numbers]
        times, peak = [1000 * it[0] for it in runs], max(it[1] for it in runs)
        median = statistics.median(times)
        print(f"{command:40} {median:6.0f} ms median {max(times):6.0f} ms most {peak:5.0f} MiB")


async def measure_latency(port: int, numbers: range, label: str) -> None:
    latencies = await post_all(port, purchases(numbers, 1), 8, per_second=200)
    median, tail = (1000 * latencies[int(len(latencies) * share)] for share in (0.5, 0.99))
    print(f"acknowledgement {label:24} {median:6.1f} ms median {tail:6.1f} ms p99")


async def query_for_ever(binary: Path, folder: Path) -> None:
    while True:
        await run(binary, folder, "trace order-1")
        await run(binary, folder, "report --since 90d")


async def measure(binary: Path, folder: Path, port: int, platform: MockPlatform, size: int) -> int:
    """Returns how many events it posted."""
    started = time.perf_counter()
    for first in range(0, size, PER_ROUND):
        numbers = range(first, min(first + PER_ROUND, size))
        await post_all(port, purchases(numbers, PER_REQUEST), 2)
    await platform.wait_for(size)
    print(f"{size} events in {time.perf_counter() - started:.0f} s")
    print(f"{history_bytes(folder) / size:.0f} bytes an event in the database's pages")
    await post_all(port, past_days(), 1)
    await measure_commands(binary, folder, size)
    await measure_latency(port, range(size, size + 2000), "alone")
    queries = asyncio.create_task(query_for_ever(binary, folder))
    await measure_latency(port, range(size + 2000, size + 4000), "beside trace and report")
    queries.cancel()
    await platform.wait_for(size + 4000)
    return size + 4000


async def main(binary: Path, size: int) -> None:
    platform = MockPlatform("meta")
    with tempfile.TemporaryDirectory() as name, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        folder, port = Path(name), unused.getsockname()[1]
        unused.close()
        config = CONFIG.format(port=port, endpoint=await platform.listen())
        (folder / "postback.yaml").write_text(config)
        with (folder / "log").open("w") as log:
            daemon = await asyncio.create_subprocess_exec(
                binary, "run", "--config=postback.yaml", cwd=folder, stdout=log, stderr=log
            )
        try:
            async with asyncio.timeout(60):
                while " running " not in (folder / "log").read_text():
                    await asyncio.sleep(0.05)
            num_events = await measure(binary, folder, port, platform, size)
            usage = Path(f"/proc/{daemon.pid}/status").read_text()
            peak_kib = re.findall(r"VmHWM:\s*(\d+)", usage)[0]
            print(f"the daemon's peak memory: {int(peak_kib) / 1024:.0f} MiB")
        finally:
            daemon.send_signal(signal.SIGTERM)
            await daemon.wait()

        rows = json.loads((await run(binary, folder, "report --format json"))[2])
        if sum(row["sent"] for row in rows) != num_events:
            raise RuntimeError("the report does not count what the mock took")
        file_bytes = (folder / "data/outbox.sqlite").stat().st_size
        print(f"{file_bytes / num_events:.0f} bytes an event in the whole file, with free pages")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postback", type=Path, required=True, help="a release build")
    parser.add_argument("--events", type=int, default=5_000_000)
    args = parser.parse_args()
    asyncio.run(main(args.postback.resolve(), args.events))
