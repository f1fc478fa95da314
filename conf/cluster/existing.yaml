kind: existing
address: null
scheduler_file: null
workers: null  # how many to expect; sizes the batches
timeout: 10  # seconds to wait for the scheduler
