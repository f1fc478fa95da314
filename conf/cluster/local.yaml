kind: local
workers: null  # one a core
dashboard: 127.0.0.1:0
