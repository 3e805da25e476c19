"""The K x K mathematics, a file for each idea.

Unless a file says otherwise, the batch is the last axis and complex arrays are `Split`, so that
XLA vectorises across realizations. A vector is `(K, batch)` and a matrix `(K, K, batch)`. Each
user's channel has unit norm, and powers are in a unit near one.
"""
