#!/usr/bin/env bash
# One scaling study at the paper's size, on 256 to 2,048 ranks. From the top of the clone:
#
#     scripts/env enp info      # once, on a login node, with the cluster's DOLFINx loaded
#     sbatch scripts/paper.slurm structured      # or unstructured, degree, weak
#
#SBATCH --job-name=enp-scaling
#SBATCH --nodes=64
#SBATCH --ntasks-per-node=32
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
set -euo pipefail
cd "${SLURM_SUBMIT_DIR:?submit this with sbatch}"

# Ranks fill one node after another, so that a run on half the ranks uses half the nodes.
scripts/env srun --distribution=block --kill-on-bad-exit \
    python scripts/scaling.py "${1:-structured}" --paper -o "results/paper/$SLURM_JOB_ID"
