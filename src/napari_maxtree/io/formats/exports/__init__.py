"""Forms of labels that are written for other programs, and do not hold all of an annotation."""
