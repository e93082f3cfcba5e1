#!/usr/bin/env bash
# Run a study on the nodes of a Slurm allocation. See docs/cluster.md.
# usage: sbatch [--nodes=8 --time=4:00:00 ...] cluster/slurm.sbatch experiment=full output=study
#SBATCH --job-name=dist_sim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=12:00:00
# Two minutes before the limit, the study saves and ends. Submit the same again to go on.
#SBATCH --signal=B:TERM@120

exec "${DIST_SIM_PYTHON:-python}" -u -m dist_sim ray=slurm "$@"
