"""What is shown while stages run."""
