"""Best-arm identification at a fixed confidence, plain and on graphs."""
