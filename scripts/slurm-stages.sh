#!/usr/bin/env bash
# Each stage as a job of its own, which starts when the one before it has succeeded:
#
#     scripts/slurm-stages.sh Extract/job012/particles.star out [settings.yaml]
#
# Run this on the login node. Adapt the resources at the bottom. Files in DIR are replaced.
set -euo pipefail
if [ $# -lt 2 ] || [ $# -gt 3 ]; then
    echo "Usage: $0 INPUT DIR [SETTINGS.yaml]" >&2
    exit 2
fi
input=$1 out=$2
flags=(--overwrite) # a requeued job may find its own output
[ $# -lt 3 ] || flags+=(--config "$3")
mkdir -p "$out"
logs=${out//%/%%} # sbatch expands %j and the like

# submit STAGE SOURCE OUTPUT SBATCH_OPTION...
submit() {
    local stage=$1 source=$2 output=$3
    shift 3
    previous=$(
        sbatch --parsable --job-name="smhdenoise-$stage" --output="$logs/$stage.log" --ntasks=1 \
            ${previous:+"--dependency=afterok:$previous" --kill-on-invalid-dep=yes} "$@" <<JOB
#!/usr/bin/env bash
exec $(printf '%q ' smhdenoise "$stage" "$source" -o "$output" "${flags[@]}")
JOB
    )
    previous=${previous%%;*} # sbatch may add the cluster's name
    echo "$stage: job $previous"
}

previous=
submit spca "$input" "$out/spca.h5" --cpus-per-task=16 --mem=32G --time=04:00:00
submit harmonics "$out/spca.h5" "$out/harmonics.h5" --cpus-per-task=32 --mem=32G --time=02:00:00
submit filter "$out/harmonics.h5" "$out/filtered.h5" --cpus-per-task=16 --mem=32G --time=02:00:00
submit reconstruct "$out/filtered.h5" "$out/denoised.mrcs" --cpus-per-task=8 --mem=16G --time=02:00:00
submit report "$out/filtered.h5" "$out/report.html" --cpus-per-task=1 --mem=8G --time=00:20:00
