"""Code that more than one service uses. Internal: programs use `swaywatch.api`."""
