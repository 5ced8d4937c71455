"""One JSON object for each line, on standard error."""

import logging
from datetime import UTC, datetime

import msgspec

_STANDARD = {*logging.makeLogRecord({}).__dict__, "message"}


class _Json(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
            **{name: value for name, value in record.__dict__.items() if name not in _STANDARD},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return msgspec.json.encode(line, enc_hook=repr).decode()


def log_as_json(service: str, level: str) -> None:
    """Libraries log their every step at INFO, so they are held to warnings unless `level` is debug."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json(service))
    libraries = {"debug": logging.INFO, "error": logging.ERROR}.get(level, logging.WARNING)
    logging.basicConfig(level=libraries, handlers=[handler], force=True)
    logging.getLogger("swaywatch").setLevel(level.upper())
    logging.captureWarnings(True)
