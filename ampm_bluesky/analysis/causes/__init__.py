"""The causes of error on an ordinary bench, each with its reading and its budget."""
