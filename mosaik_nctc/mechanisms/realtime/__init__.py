"""The real-time stage: the aggregator's market, and the DSO's curtailment."""
