#!/usr/bin/env python3
"""Teaches `identity` five million people, and measures its memory, its disk and its joins."""

import argparse
import asyncio
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from contenders import Daemon, Job, running
from wire import BROWSER, MockPlatform, post_all

MAX_MIB = 128
STEP = 50_000
PER_REQUEST = 250


def sign_up(number: int) -> dict[str, object]:
    """A person with three keys, two clicks and a browser."""
    return {
        "event_name": "identify",
        "url": f"https://store.example.com/?gclid=Cj0K{number:060}&fbclid=IwAR{number:060}",
        "user": {
            "external_id": f"u{number}",
            "email": f"shopper.{number}@example.org",
            "anonymous_id": f"visitor-{number}",
            "ip": f"198.51.100.{number % 254 + 1}",
            "user_agent": BROWSER,
        },
        "ids": {"fbp": f"fb.1.1795000000000.{number}"},
    }


def payment(number: int) -> dict[str, object]:
    return {
        "event_id": f"order-{number}",
        "event_name": "purchase",
        "order_id": str(number),
        "action_source": "system",
        "value": 74.5,
        "currency": "USD",
        "user": {"email": f"shopper.{number}@example.org"},
    }


async def send(job: Job, event: Callable[[int], dict[str, object]], numbers: Sequence[int]) -> None:
    requests = []
    for first in range(0, len(numbers), PER_REQUEST):
        body = "".join(json.dumps(event(number)) + "\n" for number in numbers[first : first + PER_REQUEST])
        requests.append(
            f"POST /v1/events HTTP/1.1\r\nhost: bench\r\ncontent-length: {len(body)}\r\n\r\n{body}".encode()
        )
    await post_all(job.port, requests, 4)


def status(binary: str, job: Job) -> dict[str, dict[str, dict[str, int]]]:
    command = [binary, "status", "--format", "json", "--config", str(job.folder / "postback.yaml")]
    return dict(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def report(what: str, count: int, daemon: Daemon, started: float) -> None:
    print(
        f"{count} {what}: {count / (time.perf_counter() - started):.0f}/s, "
        f"{count / daemon.cpu_seconds():.0f}/CPU-s, {daemon.written_kib() / count:.1f} KiB written each, "
        f"{daemon.peak_mib():.0f} MiB of memory at most"
    )


async def main(binary: str, num_people: int, num_payments: int) -> bool:
    platform = MockPlatform("meta")
    with tempfile.TemporaryDirectory() as folder:
        job = Job(Path(folder), {"meta": await platform.listen()}, identifies=True)
        async with running("postback", binary, job) as daemon:
            started = time.perf_counter()
            for first in range(0, num_people, STEP):
                await send(job, sign_up, range(first, min(first + STEP, num_people)))
            report("people", num_people, daemon, started)
            peak = daemon.peak_mib()
        async with running("postback", binary, job) as daemon:
            print(f"{daemon.seconds_to_listen * 1000:.0f} ms to start after a kill")
            started = time.perf_counter()
            await send(job, payment, random.Random(1).sample(range(num_people), num_payments))
            await platform.wait_for(num_payments)
            report("payments", num_payments, daemon, started)
            peak = max(peak, daemon.peak_mib())
        counts = status(binary, job)
    num_gained = counts["transforms"]["people"].get("gained_click_id", 0)
    used_bytes = counts["keys"]["identity:people"]["used_bytes"]
    print(f"{used_bytes / num_people:.0f} stored bytes for each person")
    print(f"{num_gained} of {num_payments} payments gained a click id")
    return bool(peak < MAX_MIB and num_gained == num_payments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postback", type=Path, required=True, help="a release build of postback")
    parser.add_argument("--people", type=int, default=5_000_000, help="each takes about 1 KB in TMPDIR")
    parser.add_argument("--payments", type=int, default=100_000)
    args = parser.parse_args()
    has_passed = asyncio.run(main(str(args.postback.resolve()), args.people, min(args.payments, args.people)))
    sys.exit(0 if has_passed else f"a payment lacked its click, or memory reached {MAX_MIB} MiB")
