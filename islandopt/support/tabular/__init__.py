"""The one reader of tables: those that programs print, measured data, and known points.

Wherever two readings remain, it raises a `Doubt`, which has the number of the line.

    cells      splits a line, and says what each cell holds
    lines      tells comments, rules, units and footers by their looks
    headers    finds the cell that a name stands above
    rows       keeps a table's rows, and knows how its first column counts
    table      judges whether a line is a row of a table
    breaks     judges the lines beside the rows, and whether the table goes on after them
    scanning   goes through the lines, and finds each table
    reading    picks the table that is meant
    decimals   turns its cells into numbers
"""
