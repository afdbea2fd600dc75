"""Finite Markov decision processes.

`process` is what users call, `program` is the linear program and its solution, and `policy_iteration` is
Howard's method. `shares` reads an edited model in the shares of time, for the repair-rate problem too.
"""
