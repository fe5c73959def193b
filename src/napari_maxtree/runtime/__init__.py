"""Support for all other layers: compiling, threads, memory, units and argument checks."""
