"""The problems of the StoSOO and HOO-MB papers, as batched torch simulators."""
