"""Qt parts that several docks use."""
