"""What knows no trees: the compiler, threads, memory, units and argument checks."""
