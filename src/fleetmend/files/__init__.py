"""Reading what users save, and writing without loss."""
