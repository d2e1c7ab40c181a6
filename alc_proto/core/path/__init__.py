"""What all traffic to one peer shares."""
