"""The comparison toolkit behind `sparsegp bench` and `sparsegp compare`.

A config expands into cells. The runner measures each in a process of its own, checks its answer
against a reference, and saves a row. The report is made from saved rows alone. What a cell does is
looked up in `tasks.TASKS`, and who does it in `engines.ENGINES`. A new measurement needs a line in
`columns.py`. See docs/benchmarking.md.
"""
