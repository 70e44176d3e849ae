"""Better partitions. Start reading at `multistart`."""
