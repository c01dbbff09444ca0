"""What the servers and the devices agree on: roles, fields, PV names and the bench file."""
