# A Ray of its own on the nodes of this Slurm allocation.
address: slurm
