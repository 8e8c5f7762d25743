#!/usr/bin/env python3
"""Measures postback on loopback, beside Vector or another build if given. docs/performance.md explains."""

import argparse
import asyncio
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from contenders import Job, running
from wire import MockPlatform, post_all, posts

Figures = dict[str, float]


@dataclass(frozen=True)
class Workload:
    num_events: int
    per_request: int = 500
    num_connections: int = 8
    sinks: tuple[str, ...] = ("meta",)
    remaps: bool = False


WORKLOADS = {
    "bulk": Workload(400_000),
    "fanout": Workload(200_000, sinks=("meta", "tiktok", "snapchat")),
    "remap": Workload(400_000, remaps=True),
    "single": Workload(80_000, per_request=1, num_connections=64),
}


async def throughput(load: Workload, requests: list[bytes], name: str, binary: str, folder: Path) -> Figures:
    platforms = [MockPlatform(kind) for kind in load.sinks]
    job = Job(folder, {it.kind: await it.listen() for it in platforms}, load.remaps)
    async with running(name, binary, job) as daemon:
        started, cpu_before = time.perf_counter(), daemon.cpu_seconds()
        await post_all(job.port, requests, load.num_connections)
        await asyncio.gather(*(platform.wait_for(load.num_events) for platform in platforms))
        return {
            "events/CPU-s": load.num_events / (daemon.cpu_seconds() - cpu_before),
            "events/s": load.num_events / (time.perf_counter() - started),
            "peak MiB": daemon.peak_mib(),
        }


async def slow_platform(binary: str, folder: Path) -> Figures:
    """20,000 events a second for 30 seconds, to a platform that answers in 250 ms."""
    platform, requests = MockPlatform("meta", delay=0.25), posts(20_000, 500) * 30
    job = Job(folder, {"meta": await platform.listen()})
    async with running("postback", binary, job) as daemon:
        figures = {}
        posting = asyncio.create_task(post_all(job.port, requests, 8, per_second=40))
        started = time.perf_counter() + 0.2
        for second in (10, 20, 29):
            await asyncio.sleep(started + second - time.perf_counter())
            figures[f"backlog at {second} s"] = 20_000.0 * second - platform.num_events
        await posting
        await platform.wait_for(600_000)
        return figures | {"peak MiB": daemon.peak_mib()}


async def latency(binary: str, folder: Path) -> Figures:
    """The latency of a 200, at 2,000 single-event requests a second for 15 seconds."""
    platform, requests = MockPlatform("meta"), posts(30_000, 1)
    job = Job(folder, {"meta": await platform.listen()})
    async with running("postback", binary, job):
        latencies = await post_all(job.port, requests, 64, per_second=2_000)
        await platform.wait_for(len(requests))
    percentiles = statistics.quantiles(latencies, n=100)
    return {"p50 ms": percentiles[49] * 1000, "p99 ms": percentiles[98] * 1000}


async def backlog(num_events: int, binary: str, folder: Path) -> Figures:
    """Fills the outbox during an outage, is killed, and drains it after a restart."""
    platform = MockPlatform("meta")
    job = Job(folder, {"meta": await platform.listen()})

    def disk_mib() -> float:
        return sum(file.stat().st_size for file in (folder / "data").iterdir()) / 2**20

    platform.is_down = True
    async with running("postback", binary, job):
        await post_all(job.port, posts(10_000, 500) * (num_events // 10_000), 8)
    figures, platform.is_down = {"MiB on disk": disk_mib()}, False
    async with running("postback", binary, job) as daemon:
        started = time.perf_counter()
        await platform.wait_for(num_events)
        figures["ms to start"] = daemon.seconds_to_listen * 1000
        figures["s to drain"] = time.perf_counter() - started
        size = float("inf")
        while size > (size := disk_mib()):
            await asyncio.sleep(10)
        return figures | {"peak MiB": daemon.peak_mib(), "MiB on disk after": size}


async def idle(binary: str, folder: Path) -> Figures:
    """Three sinks and no traffic, for 30 seconds."""
    job = Job(folder, {kind: await MockPlatform(kind).listen() for kind in WORKLOADS["fanout"].sinks})
    async with running("postback", binary, job) as daemon:
        await asyncio.sleep(1)
        cpu_before = daemon.cpu_seconds()
        await asyncio.sleep(30)
        cpu_percent = (daemon.cpu_seconds() - cpu_before) / 30 * 100
        return {"peak MiB": daemon.peak_mib(), "% of a core": cpu_percent}


SCENARIOS: dict[str, Callable[[str, Path], Awaitable[Figures]]] = {
    "slow-platform": slow_platform,
    "latency": latency,
    "backlog-500k": partial(backlog, 500_000),
    "backlog-5m": partial(backlog, 5_000_000),
    "idle": idle,
}


async def in_new_folder(measure: Callable[[Path], Awaitable[Figures]]) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        return await measure(Path(folder))


def show(title: str, figures: Figures) -> None:
    cells = (f"{value:,.{0 if value >= 100 else 2}f} {unit}" for unit, value in figures.items())
    print(f"{title:20}", "   ".join(cells), flush=True)


async def compare(title: str, binaries: dict[str, str], num_rounds: int) -> None:
    load, runs = WORKLOADS[title], {name: list[Figures]() for name in binaries}
    requests = posts(load.num_events, load.per_request)
    for _ in range(num_rounds):
        for name, binary in binaries.items():
            runs[name].append(await in_new_folder(partial(throughput, load, requests, name, binary)))
    medians = {
        name: {unit: statistics.median(run[unit] for run in rounds) for unit in rounds[0]}
        for name, rounds in runs.items()
    }
    for name, figures in medians.items():
        show(f"{title} {name}", figures)
    ours = medians.pop("postback")
    for name, theirs in medians.items():
        show(f"{title} / {name}", {f"x {unit}": ours[unit] / theirs[unit] for unit in ours})


async def main() -> None:
    names = [*WORKLOADS, *SCENARIOS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORKLOADS), help=", ".join(names))
    parser.add_argument("--postback", default="target/release/postback")
    parser.add_argument("--vector", help="a Vector binary to run beside it")
    parser.add_argument("--baseline", help="another postback binary to run beside it")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.names) - set(names):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    given = {"postback": args.postback, "vector": args.vector, "baseline": args.baseline}
    binaries = {name: binary for name, binary in given.items() if binary}
    for name in args.names:
        if name in WORKLOADS:
            await compare(name, binaries, args.rounds)
        else:
            show(name, await in_new_folder(partial(SCENARIOS[name], args.postback)))


if __name__ == "__main__":
    asyncio.run(main())
