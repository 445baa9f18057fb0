#!/usr/bin/env bash
# A fitted model on all picks, as a job array whose parts are then joined:
#
#     smhdenoise run particles.star -o fit --sample 20000
#     scripts/slurm-array.sh fit/model.h5 particles.star out 50 [FLAGS OF apply...]
#
# Run this on the login node, and adapt the resources below. DIR gets input.star with the rows as
# they are now, a folder for each part, and the joined STAR files. Submitted again, it takes the
# input as it is then, and each part does only the micrographs that it lacks.
set -euo pipefail
if [ $# -lt 4 ] || ! [[ $4 =~ ^[1-9][0-9]{0,3}$ ]]; then
    echo "Usage: $0 MODEL.h5 INPUT DIR PARTS [FLAGS OF apply...]" >&2
    exit 2
fi
model=$1 input=$2 out=$3 parts=$4
shift 4
frozen=$(smhdenoise apply "$model" "$input" "$@" --freeze -o "$out")
logs=${out//%/%%} # sbatch expands %j and the like

# An index must be below the cluster's MaxArraySize. Beyond that, each task does several parts.
size=$(scontrol show config | awk '$1 == "MaxArraySize" { print $3 }')
tasks=$((parts < size ? parts : size - 1))

array=$(
    sbatch --parsable --job-name=smhdenoise-apply --output="$logs/part%4a.log" --array="1-$tasks" \
        --ntasks=1 --cpus-per-task=4 --mem=8G --time=02:00:00 --requeue <<JOB
#!/usr/bin/env bash
set -euo pipefail
for part in \$(seq "\$SLURM_ARRAY_TASK_ID" $tasks $parts); do
    $(printf '%q ' smhdenoise apply "$model" "$frozen" "$@") --part "\$part/$parts" \\
        -o $(printf '%q' "$out")/part\$(printf %04d "\$part")
done
JOB
)
array=${array%%;*} # sbatch may add the cluster's name
echo "apply: job $array"

join=$(
    sbatch --parsable --job-name=smhdenoise-join --output="$logs/join.log" --ntasks=1 --mem=8G \
        --time=00:20:00 --dependency="afterok:$array" --kill-on-invalid-dep=yes <<JOB
#!/usr/bin/env bash
set -euo pipefail
cd $(printf '%q' "$out")
for name in denoised.star denoised_poses.star; do
    if [ -e "part0001/\$name" ]; then
        smhdenoise join \$(seq -f "part%04g/\$name" $parts) -o "\$name" --overwrite
    fi
done
JOB
)
echo "join: job ${join%%;*}"
