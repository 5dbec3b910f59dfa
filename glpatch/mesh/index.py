"""Finding the boxes, among many, that hold a point or meet another box."""

import numpy as np
from scipy.spatial import KDTree


class BoxIndex:
    """Axis-aligned boxes, given by their corners (boxes, dimension).

    Boxes of like size share a tree of their centres, in units of their largest half-widths. So a query
    costs in proportion to what it finds, on graded and stretched meshes too.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._lower, self._upper = lower, upper
        centres = (lower + upper) / 2
        halves = (upper - lower) / 2
        widths = halves.max(axis=1)
        octaves = np.log2(widths.max(initial=0) / widths).astype(int)
        self._classes = []
        for octave in np.unique(octaves):
            members = np.flatnonzero(octaves == octave)
            unit = halves[members].max(axis=0) * (1 + 1e-6)
            tree = KDTree(centres[members] / unit, balanced_tree=False)
            self._classes.append((members, unit, tree))

    def meeting(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the boxes whose inside meets that of the given one, in ascending order."""
        found = [np.empty(0, dtype=int)]
        for members, unit, tree in self._classes:
            reach = 1 + ((upper - lower) / 2 / unit).max()
            found.append(members[tree.query_ball_point((lower + upper) / 2 / unit, reach, p=np.inf)])
        boxes = np.sort(np.concatenate(found))
        return boxes[((self._upper[boxes] > lower) & (self._lower[boxes] < upper)).all(axis=1)]

    def holding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return every pair of a point and a box that holds it, as two arrays of their numbers."""
        found = [np.empty((2, 0), dtype=int)]
        for members, unit, tree in self._classes:
            queries = KDTree(points / unit, balanced_tree=False)
            near = queries.sparse_distance_matrix(tree, 1, p=np.inf, output_type="ndarray")
            which = near["i"]
            boxes = members[near["j"]]
            for axis in range(points.shape[1]):
                along = points[which, axis]
                inside = (along >= self._lower[boxes, axis]) & (along <= self._upper[boxes, axis])
                which = which[inside]
                boxes = boxes[inside]
            found.append(np.array([which, boxes]))
        which, boxes = np.hstack(found)
        return which, boxes
