"""What happens to the samples before synchronisation."""
