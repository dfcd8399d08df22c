"""Tree search, for simulators that are cheap, noisy and rough."""
