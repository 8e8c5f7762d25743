#!/usr/bin/env python3
"""Dead-letters a million purchases, then times listing and replaying them. Needs GNU time."""

import argparse
import asyncio
import json
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from wire import MockPlatform, purchase

CONFIG = """\
data_dir: data
sources:
  pipe: {{type: stdin}}
sinks:
  meta:
    type: meta
    inputs: [pipe]
    pixel_id: 1
    access_token: bench-token
    endpoint: {endpoint}
    retry: {{policy: none}}
"""


async def measure(binary: Path, folder: Path, command: str, expected_code: int = 0) -> None:
    timer = ("time", "--quiet", "--output=usage", "--format=%e %U %S %M")
    with (folder / "events").open() as events, (folder / "output").open("w") as output:
        process = await asyncio.create_subprocess_exec(
            *(*timer, str(binary), *command.split(), "-qq", "--config=postback.yaml"),
            cwd=folder,
            stdin=events,
            stdout=output,
        )
    if await process.wait() != expected_code:
        raise RuntimeError(f"{command} ended with {process.returncode}")
    wall, user, system, peak_kib = map(float, (folder / "usage").read_text().split())
    print(f"{command:24} {wall:6.2f} s {user + system:6.2f} CPU-s {peak_kib / 1024:5.0f} MiB")


async def main(binary: Path, num_events: int) -> None:
    platform = MockPlatform("meta")
    with tempfile.TemporaryDirectory() as name:
        folder, now = Path(name), datetime.now(UTC).isoformat()
        (folder / "postback.yaml").write_text(CONFIG.format(endpoint=await platform.listen()))
        with (folder / "events").open("w") as events:
            events.writelines(json.dumps(purchase(n, now)) + "\n" for n in range(num_events))
        platform.is_down = True
        await measure(binary, folder, "run", expected_code=3)
        platform.is_down = False
        await measure(binary, folder, "dlq list")
        await measure(binary, folder, "dlq list --format=json")
        await measure(binary, folder, "dlq replay")
        print((folder / "output").read_text(), end="")
        await platform.wait_for(num_events)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of postback")
    parser.add_argument("--events", type=int, default=1_000_000)
    args = parser.parse_args()
    asyncio.run(main(args.binary.resolve(), args.events))
