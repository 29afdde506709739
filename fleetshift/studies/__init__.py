"""Studies: the paper's experiments on any scenario. docs/how-to/study.md describes them."""
