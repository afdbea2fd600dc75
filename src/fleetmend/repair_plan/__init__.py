"""repair-plan: what to do to each component of a system before a mission (Vaseem, Kumar and Goel)."""
