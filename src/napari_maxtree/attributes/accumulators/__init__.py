"""Totals over each node's component, from which the attributes follow."""
