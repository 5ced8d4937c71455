"""Ingest's front door: frames from HTTP and MQTT into the raw topic."""
