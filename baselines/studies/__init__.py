"""Each paper's figures, computed again with rmgym itself: `rmgym reproduce STUDY`."""
