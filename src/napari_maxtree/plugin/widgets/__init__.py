"""The dock widgets: layout, and binding to the models."""
