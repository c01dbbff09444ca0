"""The estimators of the classic methods, which cross-check the primary one."""
