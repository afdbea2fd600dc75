"""What every problem shares: instances, methods, answers, the registry and the verbs."""
