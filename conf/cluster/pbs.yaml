defaults:
  - /job_queue@_here_
  - _self_

kind: pbs
