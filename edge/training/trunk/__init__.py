"""Training for `rhythm`: one causal trunk under six heads, taught on several data sets at once."""
