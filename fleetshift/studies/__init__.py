"""Studies: the paper's experiments on any scenario. docs/study.md describes them."""
