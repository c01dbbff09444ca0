"""What the other commands print, and their files and plots."""
