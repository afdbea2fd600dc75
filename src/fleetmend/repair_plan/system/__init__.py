"""An instance as the evaluator and the methods see it: a tree of modules, and arrays of options."""
