"""Parsing files and DataFrames into plain arrays. It imports nothing from `data`.

`formats` turns a file into a `Table` of cells. A layout (`wide`, `columns`, `long`) turns that into
`Runs`, from which `data.assembly` builds the inputs and outputs of a `Dataset`.
"""
