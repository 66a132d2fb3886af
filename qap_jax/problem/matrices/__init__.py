"""The forms that a problem's matrices are kept in: dense, sparse, points or a hierarchy."""
