# What the batch systems in cluster/ share.
workers: 8  # single-threaded worker processes in all
min_workers: null  # set it to scale between this and workers, with the work that is left
cores: 1  # workers a job
memory: 4GB  # a job
walltime: "01:00:00"
queue: null
account: null
interface: null  # the network that scheduler and workers use, such as ib0
host: null  # the address on which the scheduler listens
python: null  # the workers' interpreter; this one by default
prologue: []  # shell lines to run before the worker, such as "module load python"
directives: []  # more lines for the batch system
log_directory: boltzsweep-logs
dashboard: 127.0.0.1:0
options: {}  # passed to dask-jobqueue as they are
