"""The paper's experiments on a synthetic set of twenty rhythms."""
