"""What `alc demo` runs and shows."""
