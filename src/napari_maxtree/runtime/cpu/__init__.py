"""Single instructions of the processor, for use inside kernels."""
