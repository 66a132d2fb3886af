"""From a request to batches: what each job is searched by, in which form, and until when."""
