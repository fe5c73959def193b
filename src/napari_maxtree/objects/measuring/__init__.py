"""Measuring any label image, and keeping or dropping its objects by those measurements."""
