"""Running a recipe on files, for the command and for "Apply to folder…"."""
