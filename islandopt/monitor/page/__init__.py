"""The page about a run, which the report and `islandopt watch` share.

Python writes each section as HTML, in which a chart is only its description and its numbers. The scripts in `static`
draw those, and make the table of evaluations and its linked plots from `evaluations.packed`.
"""
