"""A learned model, and how it is applied. tasks/learning/ makes one."""
