"""The driver that runs a step on Kafka, and clients for the topics."""
