"""What runs a step: input cursors, outputs, snapshots and the in-process log."""
