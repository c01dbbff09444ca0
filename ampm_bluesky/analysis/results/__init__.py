"""What each stage gives, as plain data that is stored with its run."""
