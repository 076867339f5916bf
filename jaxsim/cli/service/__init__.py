"""What the commands do with service networks: making the runs of `measure`, and showing their figures."""
