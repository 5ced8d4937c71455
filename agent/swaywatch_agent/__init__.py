"""Reads an IMU, keeps its samples in a spool, and sends them to swaywatch's bridge."""
