"""What an uncertainty rests on."""
