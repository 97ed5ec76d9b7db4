"""Site surveys in: text -> `table` -> `columns` -> `importer`, which makes the snapshot."""
