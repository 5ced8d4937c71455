"""One connection to one broker, with one request at a time."""

import asyncio
import struct
from typing import Any

from aiokafka.conn import create_conn

from swaywatch.shared.errors import LogError
from swaywatch.shared.kafka.direct.wire import ANSWER_WITHIN_MS, Api
from swaywatch.shared.kafka.security import Security

_CLIENT = "swaywatch"
# The size of all that follows, the API and its version, the request's number, and the client's name.
_REQUEST_START = struct.Struct(f">ihhih{len(_CLIENT)}s")
_ANSWER_START = struct.Struct(">ii")
_SILENT_FOR_S = ANSWER_WITHIN_MS / 1000 + 10

# The answer's body; or None if the connection broke first.
Answer = asyncio.Future[memoryview | None]


class Line(asyncio.Protocol):
    @classmethod
    async def open(cls, host: str, port: int, api: Api, security: Security) -> "Line":
        """aiokafka shakes hands and logs in. Then this takes the place of its reader."""
        connection = await create_conn(host, port, client_id=_CLIENT, **security.client_options())
        oldest, newest = connection._versions[api.key]
        if not oldest <= api.version <= newest:
            connection.close()
            raise LogError(
                f"the broker at {host}:{port} lacks version {api.version} of Kafka's API {api.key}"
            )
        return cls(connection, api)

    def __init__(self, connection: Any, api: Api) -> None:
        self.is_open = True
        self._connection, self._api, self._loop = connection, api, asyncio.get_running_loop()
        self._transport = connection._writer.transport
        self._transport.set_protocol(self)
        self._number = self._received = 0
        self._chunks: list[bytes] = []
        self._waiting: tuple[Answer, asyncio.TimerHandle] | None = None

    def ask(self, parts: list[bytes]) -> Answer:
        """Sends at once. Call it only while the line is open, and after the last answer."""
        self._number = (self._number + 1) % 2**31
        size = _REQUEST_START.size - 4 + sum(map(len, parts))
        start = _REQUEST_START.pack(size, *self._api, self._number, len(_CLIENT), _CLIENT.encode())
        answer: Answer = self._loop.create_future()
        self._waiting = answer, self._loop.call_later(_SILENT_FOR_S, self.close)
        if self._transport.is_closing():
            self.close()
        else:
            self._transport.write(b"".join([start, *parts]))
        return answer

    def data_received(self, data: bytes) -> None:
        self._chunks.append(data)
        self._received += len(data)
        if len(self._chunks[0]) < _ANSWER_START.size:
            self._chunks = [b"".join(self._chunks)]
        if self._received < _ANSWER_START.size:
            return
        size, number = _ANSWER_START.unpack_from(self._chunks[0])
        if self._received > 4 + size or number != self._number or not self._waiting:
            self.close()
        elif self._received == 4 + size:
            whole, self._chunks, self._received = b"".join(self._chunks), [], 0
            self._answer(memoryview(whole)[_ANSWER_START.size :])

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._connection.close()
            # Neither unsent bytes nor a TLS goodbye may keep it.
            self._transport.abort()
        self._answer(None)

    def _answer(self, body: memoryview | None) -> None:
        if self._waiting:
            (answer, timer), self._waiting = self._waiting, None
            timer.cancel()
            if not answer.cancelled():
                answer.set_result(body)
