"""The load generator, which posts purchases over HTTP, and mock platforms that count what arrives."""

import asyncio
import hashlib
import json
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import cast

BROWSER = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36"
SUCCESS: dict[str, Callable[[int], dict[str, object]]] = {
    "meta": lambda count: {"events_received": count, "fbtrace_id": "bench"},
    "tiktok": lambda _: {"code": 0, "message": "OK", "request_id": "bench"},
    "snapchat": lambda _: {"status": "VALID"},
}


def purchase(number: int, event_time: str) -> dict[str, object]:
    """An order of two items, with nine identifiers that need normalising and hashing."""
    initial = "abcdefghijklmnopqrstuvwxyz"[number % 26]
    return {
        "event_id": f"order-{number}",
        "event_name": "purchase",
        "event_time": event_time,
        "action_source": "web",
        "url": f"https://store.example.com/receipt/{number}",
        "order_id": str(number),
        "value": 74.5,
        "currency": "USD",
        "items": [
            {"id": f"lamp-{number % 89}", "price": 49.5, "quantity": 1},
            {"id": "bulb", "price": 12.5, "quantity": 2},
        ],
        "user": {
            "email": f"Shopper.{number}@Example.org ",
            "phone": f"+1 (312) {200 + number // 10_000 % 100}-{number % 10_000:04}",
            "first_name": f"Kim{initial}",
            "last_name": f"Novak{initial}",
            "city": "Oak Park",
            "state": "IL",
            "zip": str(60_000 + number % 3_000),
            "country": "US",
            "external_id": f"u{number}",
            "ip": f"198.51.100.{number % 254 + 1}",
            "user_agent": BROWSER,
        },
        "ids": {"fbp": f"fb.1.1795000000000.{5_000_000 + number}"},
    }


def posts(num_events: int, per_request: int, first_number: int = 0) -> list[bytes]:
    """Whole HTTP requests, made beforehand so that making them is not measured."""
    event_time = (datetime.now(UTC) - timedelta(minutes=1)).strftime("%Y-%m-%dT%H:%M:%SZ")
    requests = []
    for first in range(first_number, first_number + num_events, per_request):
        events = (purchase(number, event_time) for number in range(first, first + per_request))
        body = "".join(json.dumps(event, separators=(",", ":")) + "\n" for event in events)
        head = f"POST /v1/events HTTP/1.1\r\nhost: bench\r\ncontent-length: {len(body)}\r\n\r\n"
        requests.append((head + body).encode())
    return requests


async def receive(stream: asyncio.StreamReader) -> tuple[str, bytes]:
    """The first line and the body of one HTTP message."""
    first_line, *lines = (await stream.readuntil(b"\r\n\r\n")).decode().split("\r\n")
    headers = dict(line.lower().partition(":")[::2] for line in lines)
    return first_line, await stream.readexactly(int(headers.get("content-length", 0)))


async def post_all(
    port: int, requests: list[bytes], num_connections: int, per_second: float | None = None
) -> list[float]:
    """Posts every request, at a fixed rate if one is given, and returns the latencies, sorted.

    At a fixed rate a latency counts from when the request was due, so a stall is not hidden.
    """
    pending, latencies, started = enumerate(requests), list[float](), time.perf_counter()

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for index, request in pending:
            due = started + 0.2 + index / per_second if per_second else time.perf_counter()
            if (early := due - time.perf_counter()) > 0:
                await asyncio.sleep(early)
            writer.write(request)
            status, body = await receive(reader)
            if " 200" not in status:
                raise RuntimeError(f"{status}: {body!r}")
            latencies.append(time.perf_counter() - due)
        writer.close()

    await asyncio.gather(*(connection() for _ in range(num_connections)))
    return sorted(latencies)


class MockPlatform:
    """A mock of one platform. It answers after `delay` seconds, or with 503 while it `is_down`."""

    def __init__(self, kind: str, delay: float = 0) -> None:
        self.kind, self.delay, self.is_down = kind, delay, False
        self.num_events = 0
        self.sample = b""

    async def listen(self) -> str:
        self.server = await asyncio.start_server(self.serve, "127.0.0.1", 0, limit=1 << 22)
        return f"http://127.0.0.1:{self.server.sockets[0].getsockname()[1]}"

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                _, body = await receive(reader)
                count = 0 if self.is_down else body.count(b'"event_time"')
                status = 503 if self.is_down else 200
                if self.delay:
                    await asyncio.sleep(self.delay)
                reply = json.dumps(SUCCESS[self.kind](count))
                head = f"HTTP/1.1 {status} -\r\ncontent-length: {len(reply)}\r\n\r\n"
                writer.write((head + reply).encode())
                self.num_events, self.sample = self.num_events + count, body
        except (EOFError, ConnectionError, asyncio.CancelledError):
            writer.close()

    async def wait_for(self, num_events: int) -> None:
        """Returns once exactly that many have arrived, and the last request's hashes are right."""
        async with asyncio.timeout(900):
            while self.num_events < num_events:
                await asyncio.sleep(0.005)
        if self.num_events != num_events:
            raise RuntimeError(f"{self.kind} got {self.num_events} events of {num_events}")
        for event in json.loads(self.sample)["data"]:
            number = cast(str, event["event_id"]).removeprefix("order-")
            digest = hashlib.sha256(f"shopper.{number}@example.org".encode()).hexdigest()
            if digest not in json.dumps(event):
                raise RuntimeError(f"{self.kind} got a wrong hash")
