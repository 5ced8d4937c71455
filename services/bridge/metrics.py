"""The bridge's own metrics. None has a label that a sender chooses, so their number is fixed."""

from enum import StrEnum

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Outcome(StrEnum):
    STORED = "stored"
    UNAUTHORIZED = "unauthorized"
    FORBIDDEN = "forbidden"
    MALFORMED = "malformed"
    TOO_LARGE = "too-large"
    BUSY = "busy"


class BridgeMetrics:
    def __init__(self, registry: CollectorRegistry | None = None) -> None:
        """`registry` is that of a process which the bridge shares."""
        if registry is None:
            ProcessCollector(registry=(registry := CollectorRegistry()))
        self.registry = registry

        def gauge(name: str, text: str) -> Gauge:
            return Gauge(f"swaywatch_bridge_{name}", text, registry=registry)

        self.messages = Counter(
            "swaywatch_bridge_messages",
            "HTTP requests and MQTT messages, by what became of them.",
            ["protocol", "outcome"],
            registry=registry,
        )
        self.frames = Counter("swaywatch_bridge_frames", "Frames that Kafka has stored.", registry=registry)
        self.store_seconds = Histogram(
            "swaywatch_bridge_store_seconds",
            "From a message's arrival until Kafka has stored it.",
            buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10),
            registry=registry,
        )
        self.waiting_bytes = gauge("waiting_bytes", "What has arrived and is not yet stored.")
        self.kafka_up = gauge("kafka_up", "0 while Kafka refuses writes or does not answer them.")
        self.mqtt_up = gauge(
            "mqtt_up", "0 while an MQTT broker is set and the bridge is not subscribed to it."
        )
        self.mqtt_up.set(1)
        self.mqtt_sessions_lost = Counter(
            "swaywatch_bridge_mqtt_sessions_lost",
            "Times that the MQTT broker had forgotten the bridge, and all that it had queued for it.",
            registry=registry,
        )
        for protocol in ("http", "mqtt"):
            for outcome in Outcome:
                self.messages.labels(protocol, outcome)

    def count(self, protocol: str, outcome: Outcome) -> None:
        self.messages.labels(protocol, outcome).inc()
