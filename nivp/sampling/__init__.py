"""Random streams, importance sampling, and samples spread over devices."""
