"""The result format: writing, loading, the summary and the plots."""
