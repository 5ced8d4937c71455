"""The stream services. Internal: programs use `swaywatch.api` or the topics."""
