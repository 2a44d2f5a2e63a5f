# Workers in a queue whose jobs can be preempted, and the driver in one whose jobs cannot.
# A preempted job costs only the blocks that it was making. docs/slurm.md lists every key.

jobqueue:
  slurm:
    queue: preempt                 # the names of both queues differ from site to site
    # account: abc123
    cores: 8                       # small, short jobs fit into the gaps between others
    memory: 32GB
    walltime: "01:00:00"
    local-directory: ${TMPDIR:-/tmp}
    job-extra-directives: ["--no-requeue"]   # the driver replaces lost jobs itself

ambient-dask:
  jobs: 64
  queue-timeout: 48h               # without any worker, before the run gives up
  driver:
    queue: normal
    memory: 8GB
    walltime: "48:00:00"
    job-extra-directives: []       # in place of the workers'
