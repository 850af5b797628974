"""What all writers share: the job, slabs of pixels, type conversion, channels and drafts."""
