"""What several tests, benchmarks or fuzzers share."""
