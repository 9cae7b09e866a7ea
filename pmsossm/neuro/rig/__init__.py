"""What lies between a cell and its recording, for any model."""
