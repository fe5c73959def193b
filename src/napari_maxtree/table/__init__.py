"""The Table: the objects of a result, with one name, unit and meaning for each column."""
