"""Who pays whom: the ledger's entries for the markets, the network and the owners."""
