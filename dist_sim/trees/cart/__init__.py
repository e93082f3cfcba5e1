"""CART as in rpart: greedy splits with surrogates."""
