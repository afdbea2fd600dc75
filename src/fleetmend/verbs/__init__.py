"""What users call: each verb finds the problem in the registry, runs it, and returns an answer."""
