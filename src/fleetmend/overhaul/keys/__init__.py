"""The records that an instance is made of."""
