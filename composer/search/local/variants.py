"""The steps that differ where clusters must be connected.

The type of the region picks a variant while the search is compiled, so neither costs the other time.
"""

from composer.compiled import by_field
from composer.search.local import centers, moves
from composer.search.local.connected import borders

scan = by_field("links", borders.scan_borders, moves.scan)
close = by_field("links", borders.dissolve, centers.close)
find_neighbours = by_field("links", borders.list_bordering, centers.find_neighbours)
