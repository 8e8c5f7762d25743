#!/usr/bin/env python3
"""Measures disk writes and memory behind `dedupe` at three million keys, beside a run without it."""

import argparse
import asyncio
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

from contenders import Daemon, Job, running
from wire import MockPlatform, post_all, posts

FILL_STEP = 100_000


@dataclass(frozen=True)
class Load:
    name: str
    num_events: int
    per_request: int
    num_connections: int


LOADS = (Load("bulk", 200_000, 500, 8), Load("single", 20_000, 1, 64), Load("one sender", 2_000, 1, 1))


@dataclass
class Sender:
    """Posts orders that were never posted before."""

    port: int
    platform: MockPlatform
    num_sent: int = 0

    async def send(self, daemon: Daemon, load: Load) -> str:
        requests = posts(load.num_events, load.per_request, first_number=self.num_sent)
        written, cpu, started = daemon.written_kib(), daemon.cpu_seconds(), time.perf_counter()
        latencies = await post_all(self.port, requests, load.num_connections)
        self.num_sent += load.num_events
        await self.platform.wait_for(self.num_sent)
        return (
            f"{(daemon.written_kib() - written) / load.num_events:7.2f} KiB/event"
            f"{load.num_events / (daemon.cpu_seconds() - cpu):8.0f} events/CPU-s"
            f"{load.num_events / (time.perf_counter() - started):8.0f} events/s"
            f"{latencies[-1] * 1000:6.0f} ms at most"
        )


async def measure(binary: str, num_keys: int, loads: list[Load], dedupes: bool) -> None:
    print(f"with dedupe, from {num_keys} keys" if dedupes else "without dedupe")
    platform = MockPlatform("meta")
    with tempfile.TemporaryDirectory() as folder:
        job = Job(Path(folder), {"meta": await platform.listen()}, dedupes=dedupes)
        sender = Sender(job.port, platform)
        async with running("postback", binary, job) as daemon:
            while dedupes and sender.num_sent < num_keys:
                await sender.send(daemon, Load("fill", min(FILL_STEP, num_keys), 500, 8))
            for load in loads:
                print(f"  {load.name:12}{await sender.send(daemon, load)}")
            print(f"  {daemon.peak_mib():.0f} MiB of memory at most")
            # What is killed while it is being settled would be sent twice.
            await asyncio.sleep(2)
        async with running("postback", binary, job) as daemon:
            print(f"  {daemon.seconds_to_listen * 1000:.0f} ms to start after a kill")
            print(f"  {'then bulk':12}{await sender.send(daemon, loads[0])}")


async def main(binary: Path, num_keys: int, scale: float) -> None:
    loads = [replace(load, num_events=round(load.num_events * scale)) for load in LOADS]
    for dedupes in (False, True):
        await measure(str(binary), num_keys, loads, dedupes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postback", type=Path, required=True, help="a release build of postback")
    parser.add_argument("--keys", type=int, default=3_000_000)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the measured loads")
    args = parser.parse_args()
    asyncio.run(main(args.postback.resolve(), args.keys, args.scale))
