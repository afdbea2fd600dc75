"""Finite Markov decision processes.

`process` is what users call, and `arrays` and `policies` read what they give. `policy_iteration` is Howard's
method, on the `chain` of each policy and its `linear_systems`. `horizon` is backward induction, and
`simulate` draws paths. Their inner loops are in `kernels`.

`program` is the linear program, which only a user's edits call for. `shares` reads an edited model in the
shares of time, for the repair-rate problem too.
"""
