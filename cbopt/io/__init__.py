"""Files as people save them. Every table of every command is read in the same three stages:

1. `formats` turns bytes into a `Table` of typed columns, and accounts for every line.
2. `inference` turns a table into a `Schema`: what each column is, and on what evidence.
3. `building` turns schemas into points, costs and rules, in one unit and one reference system.

`points.py` and `costs.py` run the stages for a command, and `writers` writes its answer.
"""
