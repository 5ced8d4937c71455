"""The `swaywatch` command. Its modules are not part of the Python API."""
