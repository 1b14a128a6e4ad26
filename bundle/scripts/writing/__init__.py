"""Everything that a run writes: images, the QC picture, results, tables and the review page."""
