"""Signal processing: synchronise, despread and estimate, track."""
