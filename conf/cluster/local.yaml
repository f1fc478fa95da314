kind: local
workers: null  # one a core
processes: null  # false: threads of this process. By default, true unless the work is little
dashboard: null  # an address such as 127.0.0.1:8787
options:
  security: true  # mutual TLS, with fresh keys
