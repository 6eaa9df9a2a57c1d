"""Branch and cut for the best partition or cut, with bounds from warm first-order methods."""
