# Two small jobs on a one-node SLURM, with everything on 127.0.0.1. For trying things out, and for the tests.
jobqueue:
  slurm:
    cores: 1
    processes: 1
    memory: 2GB
    walltime: "00:30:00"
    worker-extra-args: ["--host", "127.0.0.1"]
    scheduler-options: {host: 127.0.0.1}

ambient-dask:
  jobs: 2
  driver:
    memory: 2GB
