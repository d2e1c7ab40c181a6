"""What `alc plan` prints and writes."""
