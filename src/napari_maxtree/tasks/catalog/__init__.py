"""One file a task. Each is found by its `TASK`."""
