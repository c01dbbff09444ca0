"""Tables of text: the one parser, and the budgets and sweeps that it reads."""
