"""The readings of the heterodyne receiver, which the stages take on a bench that has one."""
