"""What `bcidl doctor` checks: the machine, and short fits on each of its devices."""
