"""The benchmark harness: many methods on many instances, each run in a process of its own.

Start at `running`, which holds `bench`. It takes these steps:

1. `cases` finds or generates the instances, and `planning` lists the runs.
2. `jobs` packs each run, `pools` hands it to a `worker`, and `table` saves its row.
3. `checking` sets the rows of each instance against each other, and `ranking` compares the methods.
4. `benchmark` is the answer, which `describe` puts into words, `sections` into tables, and `charts` into
   pictures with the curves of `styles`.
"""
