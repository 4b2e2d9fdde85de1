"""The plant database: its schema, its hash-chained ledger, queries, annotations and exports. It needs no service."""
