#!/usr/bin/env bash
# A whole run on one node:
#
#     sbatch scripts/slurm-one-node.sh Extract/job012/particles.star -o out
#
# The arguments are those of `smhdenoise run`, which takes its threads and its memory budget from
# the allocation. A job that is requeued or submitted again goes on from the last finished stage.
#
#SBATCH --job-name=smhdenoise
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

exec smhdenoise run "$@"
