"""How the batches of each topic are compressed."""

from enum import StrEnum

from swaywatch.shared.messages.topics import Topic


class Compression(StrEnum):
    """Under Kafka's names. Every client reads gzip."""

    NONE = "none"
    GZIP = "gzip"
    LZ4 = "lz4"
    ZSTD = "zstd"

    def of(self, topic: Topic) -> "Compression":
        """Only the services read their own topics, so by default those get quicker codecs than gzip."""
        if self is Compression.GZIP and topic == Topic.SAMPLES:
            # Three services read it, and LZ4 unpacks in a third of zstd's time.
            return Compression.LZ4
        is_internal = topic == Topic.HOP_ENDS or topic.endswith("-state")
        return Compression.ZSTD if is_internal and self is Compression.GZIP else self
