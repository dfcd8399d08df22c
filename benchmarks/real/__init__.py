"""Complete tables of designs x scenarios, from public measurements and simulators."""
