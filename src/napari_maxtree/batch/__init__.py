"""Running a recipe on files: what the command and "Apply to folder…" both do."""
