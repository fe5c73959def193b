"""Batches and studies: running a recipe on many files, and correcting and learning from them."""
