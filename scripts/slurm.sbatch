#!/usr/bin/env bash
# A job that saves its work before the wall time, and goes back into the queue until it is done.
#
#     sbatch scripts/slurm.sbatch optimize line.toml --out run/
#     sbatch --array=1-10 scripts/slurm.sbatch sweep line.toml --vary stations.1.buffer=0:99 --out buffers/
#
# Size it with `tandemlab plan line.toml --ranks N`; docs/clusters.md has the rest.
#SBATCH --job-name=tandemlab
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the MPI and PETSc that mpi4py and petsc4py were built with, and the environment. For example:
#     module load openmpi petsc
#     source ~/tandemlab/.venv/bin/activate

# The plugin through which srun starts that MPI: one of `srun --mpi=list`. MPICH and its kin need pmi2.
if mpiexec --version 2>/dev/null | grep -qiE 'hydra|intel'; then usual=pmi2; else usual=pmix; fi
# Each rank gets a thread for each of its processors, whatever the submitting shell had set.
export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
# The ranks are warned this long before the end, to write their checkpoint. By default that is five minutes,
# or a fifth of a shorter job.
WARNING_SECONDS=${TANDEMLAB_WARNING_SECONDS:-}
# The regular checkpoints are for a node that fails without warning.
CHECKPOINT_SECONDS=1800
# A job that cannot get on within one wall time must not circle for ever.
MOST_RESTARTS=50
STOPPED=75

arguments=("$@")
given() { printf '%s\n' "${arguments[@]}" | grep -qE -e "^$1(=|\$)"; }
seconds_left() {
    squeue --noheader --jobs="$job" --format=%L |
        awk -F '[-:]' '/^[0-9]/ { print $NF + 60 * $(NF-1) + (NF > 2 ? 3600 * $(NF-2) : 0) + (NF > 3 ? 86400 * $1 : 0); exit }
                       /UNLIMITED/ { print "unlimited"; exit }'
}

job=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    # One task's SLURM_JOB_ID is that of the whole array.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    arguments=("${arguments[@]//%a/$SLURM_ARRAY_TASK_ID}")
    if [ "${1:-}" = sweep ] && [[ "$*" != *%a* ]] && ! given --task; then
        if ((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1 != SLURM_ARRAY_TASK_COUNT)); then
            echo "error: this array has gaps, so name each task's share of the sweep: --task %a/N" >&2
            exit 2
        fi
        arguments+=(--task "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))/$SLURM_ARRAY_TASK_COUNT")
    fi
fi

# Only a solve with a folder can save its work. A warning would kill any other command.
left=unlimited
if [[ ${1:-} =~ ^(optimize|evaluate|compare|throughput|sensitivity|allocate|sweep)$ ]] && given --out; then
    given --checkpoint-every || arguments+=(--checkpoint-every "$CHECKPOINT_SECONDS")
    for _ in 1 2 3; do left=$(seconds_left); [ -z "$left" ] || break; sleep 5; done
    [ -n "$left" ] || echo "warning: squeue does not tell the time left, so the ranks get no warning" >&2
fi

# A job inherits the variables of the shell that submits it, and srun takes many of them as its own options.
# If that shell is a step of another job, as under `srun --pty`, they describe that step.
plugin_is_the_shells() {
    case ${SLURM_MPI_TYPE:-} in
    "$usual"*) false ;;
    none) true ;;
    pmix*) [ -n "${PMIX_RANK:-}" ] ;;
    pmi2) [ -n "${PMI_FD:-}" ] ;;
    cray_shasta) [ -n "${PALS_APID:-}" ] ;;
    *) false ;;
    esac
}
if [ -n "${SLURM_STEP_ID:-}" ]; then
    if [ -z "${TANDEMLAB_SLURM_MPI:-}" ] && plugin_is_the_shells; then
        echo "The submitting shell ran under $SLURM_MPI_TYPE, but the ranks use $usual." \
            "TANDEMLAB_SLURM_MPI chooses another plugin." >&2
        unset SLURM_MPI_TYPE
    fi
    unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}" SLURM_DISTRIBUTION SLURM_DIST_PLANESIZE
    unset SLURM_THREADS_PER_CORE SLURM_CPU_FREQ_REQ SLURM_LABELIO "${!SLURM_PTY_@}"
    # An MPI that finds these looks for the shell's launcher.
    unset PMI_FD PMI_JOBID PMI_RANK PMI_SIZE PMIX_RANK PMIX_NAMESPACE "${!PMIX_SERVER_@}" "${!PMIX_DSTORE_@}"
fi
MPI=${TANDEMLAB_SLURM_MPI:-${SLURM_MPI_TYPE:-$usual}}

# srun refuses two kinds of memory request, so only this job's own may stay. Without any, it takes the job's.
memory=$(scontrol show job "$job" | grep -oE ' MinMemory(CPU|Node)=[1-9]')
[[ $memory == *CPU* ]] || unset SLURM_MEM_PER_CPU
[[ $memory == *Node* ]] || unset SLURM_MEM_PER_NODE
unset SLURM_MEM_PER_GPU

timer=()
if [[ $left =~ ^[0-9]+$ ]]; then
    delay=$((left - ${WARNING_SECONDS:-$((left < 1500 ? left / 5 : 300))}))
    # Ranks that are still starting could not take a warning.
    delay=$((delay > left / 5 ? delay : left / 5))
    echo "The ranks have $delay seconds, and will then save their work." >&2
    timer=(timeout --foreground --preserve-status --signal=USR1 "$delay")
fi

# --wait ends the other ranks a minute after one has died; --kill-on-bad-exit would also kill those that are
# about to exit with 75. Some versions of srun do not inherit --cpus-per-task from the job.
"${timer[@]}" srun --mpi="$MPI" --cpus-per-task="$OMP_NUM_THREADS" --kill-on-bad-exit=0 --wait=60 \
    tandemlab "${arguments[@]}"
status=$?

if [ "$status" -eq "$STOPPED" ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$MOST_RESTARTS" ]; then
    scontrol requeue "$job"
fi
exit "$status"
