"""Vector instructions for kernels, each beside its plain definition in numpy."""
