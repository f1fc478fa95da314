"""The subcommands of `boltzsweep`, one a module, each with an `add_to` that declares it.

May import every stage, but only once the command runs, so that help comes at once.
"""
