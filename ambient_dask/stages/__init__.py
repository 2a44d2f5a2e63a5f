"""One module per stage: a function from a chunked Dataset to a lazy one, and the steps that run it in a project."""
