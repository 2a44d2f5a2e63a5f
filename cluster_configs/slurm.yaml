# A typical site. Copy this file, set the queue and the account, and look at the scripts first:
#   ambient-dask submit project.toml --cluster slurm.yaml --dry-run
# docs/slurm.md lists every key.

jobqueue:                          # dask-jobqueue's own format
  slurm:
    # queue: normal                # the partition; `sinfo -s` lists them
    # account: abc123
    cores: 16                      # of one job, which runs one worker on each
    memory: 64GB                   # of one job; `ambient-dask plan` tells what a worker needs
    walltime: "04:00:00"           # a job that ends is replaced
    local-directory: ${TMPDIR:-/tmp}   # scratch on the node, never on a shared file system
    # interface: ib0               # the fast network, if the driver's node has it too
    # job-script-prologue:         # lines of shell, run first in every job
    #   - module load python
    # job-extra-directives: ["--qos=normal", "--constraint=cpu"]
    # job-directives-skip: ["--mem"]   # for sites that refuse a directive

ambient-dask:
  jobs: 8                          # kept in the queue while there is work
  driver:                          # the job that `submit` makes
    memory: 8GB
    walltime: "24:00:00"           # it hands over to a new one before this ends
  # login-host: login.example.edu  # for the ssh command that reaches the dashboard
