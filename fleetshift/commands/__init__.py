"""One module per group of commands. Each imports heavy libraries inside its functions, so `--help` is quick."""
