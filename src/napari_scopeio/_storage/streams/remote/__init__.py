"""Files on servers and in buckets."""
