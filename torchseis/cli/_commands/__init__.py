"""One module per command, named after it.

A module's docstring is the command's help, and its first line the summary. `add_arguments(parser)` declares the
options and `run(args)` does the work. Every module here is imported for `--help`, so heavy imports belong in `run`.
"""
