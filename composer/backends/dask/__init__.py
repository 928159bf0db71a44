"""Points that stay in the partitions of a Dask collection.

The routes and engines are those for points in memory. Here the interfaces through which they pass
over the points (`Passes`, `Frontier`, `Points`) become tasks on the workers. An algorithm that
uses nothing else on a large input says so with `runs_in_passes = True`.

Rows that agree in every column that the constraints read are of one *kind*. On the driver, arrays
that have an entry for each point in memory have one for each kind.
"""
