"""The filter's result, and the layers that show it."""
